"""Sending the answers, messages and jobs of a unit of work."""

from collections.abc import Iterable

from nats.js.api import Header

from combex.book.answers import Answer
from combex.book.auction.verification import Unverified, Verified
from combex.book.commands import Request
from combex.book.keeper import StepInput
from combex.book.messages import AuctionJob, Failed
from combex.book.names import BASKETS, LEDGER
from combex.book.unit_of_work import UnitOfWork
from combex.protocol.endpoints import token
from combex_services.runtime import names
from combex_services.runtime.messaging.bus import Answers, MessageBus
from combex_services.runtime.names import Queue
from combex_services.runtime.solver.job_text import JobWriter
from combex_services.runtime.solver.jobs import REPLY_HEADER


def queue_of(book: str) -> Queue:
    return Queue.COMBO if book == BASKETS else Queue.SINGLE


class Outbox:
    def __init__(self, bus: MessageBus, writer: JobWriter, book: str) -> None:
        self._bus = bus
        self._writer = writer
        self._book = book
        self._unanswered: dict[str, AuctionJob] = {}
        """Each market's latest job, by its subject."""

    async def deliver(self, work: UnitOfWork) -> None:
        await send_answers(self._bus, work.answers)
        for other, message in work.messages:
            await self._bus.send(names.LEDGER_QUERIES if other == LEDGER else names.keeper(other), message)

    async def send_jobs(self, work: UnitOfWork) -> None:
        """These need not wait for the journal. A job promises nothing, and its answer is checked."""
        for job in work.jobs:
            key = f"{token(job.market.underlyings[0])}.{job.market.expiry}"
            await self._send_job(names.job(queue_of(self._book), key), job)

    async def announce(self) -> None:
        """Have the gateways send again what they are waiting for."""
        await self._bus.send(names.TAKEOVERS, self._book)

    def answered_jobs(self, messages: Iterable[StepInput]) -> list[AuctionJob]:
        """Cross off the jobs that these messages answer, and return those that got a proposal."""
        answers = (m for m in messages if isinstance(m, (Verified, Unverified, Failed)))
        solved = {answer.attempt: not isinstance(answer, Failed) for answer in answers}
        subjects = [subject for subject, job in self._unanswered.items() if job.attempt in solved]
        return [job for job in map(self._unanswered.pop, subjects) if solved[job.attempt]]

    async def resend_jobs(self) -> None:
        for subject in list(self._unanswered):
            if job := self._unanswered.get(subject):
                await self._send_job(subject, job)

    def forget_jobs(self) -> None:
        self._unanswered.clear()

    async def _send_job(self, subject: str, job: AuctionJob) -> None:
        headers = {REPLY_HEADER: names.keeper(self._book)}
        if self._unanswered.get(subject) is job:
            # The queue refuses the copy while it has the first, which so keeps its place, or its clearer.
            headers[Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value] = "0"
        self._unanswered[subject] = job
        await self._bus.send(subject, self._writer.write(job), **headers)


async def send_answers(bus: MessageBus, answers: Iterable[tuple[Request, Answer]]) -> None:
    """One message for each gateway."""
    by_sender: dict[str, Answers] = {}
    for request, answer in answers:
        if request.sender not in by_sender:
            by_sender[request.sender] = Answers([])
        by_sender[request.sender].by_ticket.append((request.ticket, answer))
    for sender, packed in by_sender.items():
        await bus.send(sender, packed)
