"""Sending what a turn has to say."""

from collections.abc import Iterable

from combex.book.answers import Answer
from combex.book.commands import Request
from combex.book.messages import AuctionJob, Failed, Letter, Solved
from combex.book.names import BASKETS
from combex.book.unit_of_work import Turn
from combex.protocol.endpoints import token
from combex_services.runtime import names
from combex_services.runtime.messaging.bus import Answers, Post
from combex_services.runtime.names import Queue
from combex_services.runtime.solver.job_text import JobWriter
from combex_services.runtime.solver.jobs import REPLY_HEADER


def queue_of(book: str) -> Queue:
    return Queue.COMBO if book == BASKETS else Queue.SINGLE


class Outbox:
    def __init__(self, post: Post, writer: JobWriter, book: str) -> None:
        self._post = post
        self._writer = writer
        self._book = book
        self._unanswered: dict[str, AuctionJob] = {}
        """Each market's latest job, by its subject."""

    async def deliver(self, turn: Turn) -> None:
        await send_answers(self._post, turn.answers)
        for other, letter in turn.letters:
            await self._post.send(names.keeper(other), letter)

    async def send_jobs(self, turn: Turn) -> None:
        """These need not wait for the journal. A job promises nothing, and its answer is checked."""
        for job in turn.jobs:
            key = f"{token(job.market.underlyings[0])}.{job.market.expiry}"
            await self._send_job(names.job(queue_of(self._book), key), job)

    async def announce(self) -> None:
        """Have the gateways send again what they are waiting for."""
        await self._post.send(names.TAKEOVERS, self._book)

    def answered_jobs(self, messages: Iterable[Request | Letter]) -> list[AuctionJob]:
        """Cross off the jobs that these messages answer, and return those that got a proposal."""
        solved = {m.attempt: isinstance(m, Solved) for m in messages if isinstance(m, (Solved, Failed))}
        subjects = [subject for subject, job in self._unanswered.items() if job.attempt in solved]
        return [job for job in map(self._unanswered.pop, subjects) if solved[job.attempt]]

    async def resend_jobs(self) -> None:
        for subject in list(self._unanswered):
            if job := self._unanswered.get(subject):
                await self._send_job(subject, job)

    def forget_jobs(self) -> None:
        self._unanswered.clear()

    async def _send_job(self, subject: str, job: AuctionJob) -> None:
        self._unanswered[subject] = job
        await self._post.send(subject, self._writer.write(job), **{REPLY_HEADER: names.keeper(self._book)})


async def send_answers(post: Post, answers: Iterable[tuple[Request, Answer]]) -> None:
    """One message for each gateway."""
    by_sender: dict[str, Answers] = {}
    for request, answer in answers:
        if request.sender not in by_sender:
            by_sender[request.sender] = Answers([])
        by_sender[request.sender].by_ticket.append((request.ticket, answer))
    for sender, packed in by_sender.items():
        await post.send(sender, packed)
