"""Sending what a stored turn has to say."""

from collections.abc import Iterable

from combex.book.answers import Answer
from combex.book.commands import Request
from combex.book.names import BASKETS
from combex.book.turn import Turn
from combex.wire.endpoints import token
from combex_services.runtime import names
from combex_services.runtime.jobs import REPLY_HEADER
from combex_services.runtime.names import Queue
from combex_services.runtime.post import Answers, Post


def queue_of(book: str) -> Queue:
    return Queue.COMBO if book == BASKETS else Queue.SINGLE


async def deliver(post: Post, turn: Turn) -> None:
    book = turn.book.name
    await send_answers(post, turn.answers)
    for other, letter in turn.letters:
        await post.send(names.keeper(other), letter)
    for job in turn.jobs:
        key = f"{token(job.market.underlyings[0])}.{job.market.expiry}"
        await post.send(names.job(queue_of(book), key), job, **{REPLY_HEADER: names.keeper(book)})


async def send_answers(post: Post, answers: Iterable[tuple[Request, Answer]]) -> None:
    """One message for each gateway."""
    by_sender: dict[str, Answers] = {}
    for request, answer in answers:
        if request.sender not in by_sender:
            by_sender[request.sender] = Answers([])
        by_sender[request.sender].by_ticket.append((request.ticket, answer))
    for sender, packed in by_sender.items():
        await post.send(sender, packed)
