"""Verifying proposals' certificates: small ones at once, and the rest in a child process, one at a time."""

import pickle
import time
from collections.abc import Callable
from contextlib import aclosing, suppress

import structlog

from combex.book.auction.verification import VERIFY_SECONDS, Unverified, Verified, Verifying, verify_within
from combex.book.messages import Solved
from combex.certificate.format import MAX_BYTES
from combex.market.match import Proposal, leg_count
from combex.transport.mailbox import Mailbox
from combex_services.runtime import metrics
from combex_services.runtime.solver import verifying
from combex_services.runtime.solver.process import SolverDown, SolverProcess

INLINE_BYTES = 4096
INLINE_WORK = 300_000
"""Together, some 60 contracts on one asset, or half a millisecond of the event loop."""
MAX_WAITING = 1000  # An auction has one at most, and few processes run so many large auctions at once.
MAX_WAITING_BYTES = 4 * MAX_BYTES  # More could not be verified before their auctions ask again.

Deliver = Callable[[Verified | Unverified], None]

log = structlog.get_logger()


class Verifier:
    def __init__(self) -> None:
        self._waiting: dict[str, tuple[Solved, Deliver]] = {}
        self._bytes = 0
        self._wakeup: Mailbox[None] = Mailbox()
        self._is_wanted = False
        self._last: Verified | None = None
        """A match that is priced again comes back with the same certificate."""

    def prepare(self) -> None:
        """Start the child now, which would take a second out of the first match that needs it."""
        self._is_wanted = True
        self._wakeup.wake()

    def submit(self, solved: Solved, deliver: Deliver) -> Verified | Unverified | Verifying | None:
        """After `Verifying`, `deliver` gets the verdict. After None, the answer counts as lost."""
        size = len(solved.proposal.certificate)
        if solved.attempt in self._waiting:
            return None
        if size > MAX_BYTES:
            return Unverified(solved.attempt, f"it has more than {MAX_BYTES} bytes")
        if self._last and _share_proof(self._last.proposal, solved.proposal):
            return Verified(solved.attempt, solved.proposal, self._last.guarantee)
        started = time.monotonic()
        if size <= INLINE_BYTES and (verdict := verify_within(solved, INLINE_WORK)):
            if solved.proposal.fills:
                metrics.CERTIFICATE_SECONDS.labels("inline").observe(time.monotonic() - started)
            return verdict
        if len(self._waiting) >= MAX_WAITING or self._bytes + size > MAX_WAITING_BYTES:
            log.warning("certificate_dropped", attempt=solved.attempt)
            metrics.KEEPER_NOTICES.labels("certificate_dropped").inc()
            return None
        self._waiting[solved.attempt] = solved, deliver
        self._bytes += size
        self._wakeup.wake()
        return Verifying(solved.attempt)

    async def run(self) -> None:
        async with aclosing(SolverProcess(verifying.__name__)) as child:
            while True:
                if self._is_wanted:
                    self._is_wanted = False
                    with suppress(SolverDown):  # The first certificate tries again.
                        await child.start()
                while self._waiting:
                    await self._verify_oldest(child)
                await self._wakeup.take()

    async def _verify_oldest(self, child: SolverProcess) -> None:
        solved, deliver = next(iter(self._waiting.values()))
        attempt, proposal = solved.attempt, solved.proposal
        job = b"".join(
            (verifying.FILL_COUNT.pack(leg_count(proposal.fills)), memoryview(proposal.certificate))
        )
        with metrics.CERTIFICATE_SECONDS.labels("child").time():
            try:
                found = pickle.loads(await child.ask(job, VERIFY_SECONDS))
            except SolverDown as error:
                found = f"its check did not finish ({error})"
        del self._waiting[attempt]
        self._bytes -= len(proposal.certificate)
        self._last = None if isinstance(found, str) else Verified(attempt, proposal, found)
        deliver(self._last or Unverified(attempt, found))


def _share_proof(first: Proposal, second: Proposal) -> bool:
    """With no fills, a certificate is not read."""
    return bool(first.fills and second.fills) and first.certificate == second.certificate
