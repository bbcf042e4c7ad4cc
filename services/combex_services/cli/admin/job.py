"""`combex admin job`: reproducing a solver's failure."""

from pathlib import Path
from typing import Annotated

import typer

from combex.market.rejection import Code, Rejected, quoted
from combex_services.cli.admin.storage import StoreOptions
from combex_services.cli.groups import with_groups
from combex_services.cli.output.terminal import show_json, tell
from combex_services.runtime.names import Bucket


@with_groups
def job(
    attempt: Annotated[str, typer.Argument(help="The attempt that the log names, or a file saved earlier.")],
    storage: StoreOptions,
) -> None:
    """Fetch a job that failed, save it in this folder, and solve and check it in this process."""
    import faulthandler
    import sys

    import msgspec

    from combex.book.messages import Solved
    from combex.certificate.accept import check
    from combex.clearing import Clearer
    from combex.protocol.codec import decoder, encode
    from combex_services.local.private_file import new_private_file
    from combex_services.runtime.solver.child import solve
    from combex_services.runtime.solver.jobs import Job

    path = Path(attempt if attempt.endswith(".json") else f"job-{attempt.replace('/', '-')}.json")
    if not attempt.endswith(".json"):
        text = storage.use(lambda store: store.get_object(Bucket.FAILURES, attempt))
        if text is None:
            reason = f"there is no failed job {quoted(attempt)}; they are kept for a week"
            raise Rejected(Code.INVALID_VALUE, "attempt", reason)
        if not path.is_file() or path.read_bytes() != text:
            with new_private_file(path) as file:
                file.write(text)
        tell(f"Saved {path}. To solve it again, on any machine: combex admin job {path}")
    try:
        failed: Job = decoder(Job).decode(path.read_bytes())
    except (OSError, ValueError, msgspec.DecodeError) as error:
        raise Rejected(Code.MALFORMED, "attempt", f"{path} does not hold a job: {error}") from None
    faulthandler.enable(sys.__stderr__ or sys.stderr)  # A crash then shows where it happened, as errors do.
    answer = solve(Clearer(), failed)
    if isinstance(answer, Solved):
        check(answer.proposal, {order.id: order for order in failed.market.orders}, failed.terms)
    show_json(msgspec.json.decode(encode(answer)))
    tell("It was solved this time, so the cause lay in the clearer's warm state, its memory or its machine.")
