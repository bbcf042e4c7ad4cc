"""Sending a batch, and then again whichever of its items met a passing fault."""

from collections.abc import Sequence

from combex.book.answers import Accepted, Rejection
from combex.client.transport import Transport
from combex.market.rejection import Code, Rejected
from combex.protocol import endpoints
from combex.protocol.requests import Batch, NewOrder, Replacement

Result = Accepted | Rejection


async def send_batch(transport: Transport, items: Sequence[NewOrder | Replacement]) -> list[Result]:
    try_again = transport.retries()
    results = (await transport.ask(endpoints.BATCH, Batch(list(items)))).results
    while (again := [i for i, result in enumerate(results) if _may_pass(result)]) and await try_again():
        try:
            answers = (await transport.ask(endpoints.BATCH, Batch([items[index] for index in again]))).results
        except Rejected as error:  # The other items' results must still reach the caller.
            answers = [Rejection.of(error)] * len(again)
        for index, answer in zip(again, answers, strict=True):
            if not (_is_in_doubt(results[index]) and _may_pass(answer)):
                results[index] = answer
    return results


def _may_pass(result: Result) -> bool:
    return isinstance(result, Rejection) and result.retryable


def _is_in_doubt(result: Result) -> bool:
    return isinstance(result, Rejection) and result.code is Code.UNAVAILABLE
