"""One auction of one market, from the copies of its books to its commit."""

from collections.abc import Iterator
from datetime import date
from enum import Enum, auto

from msgspec.structs import replace

from combex.book.answers import AuctionResult
from combex.book.auction.cache import AuctionCache
from combex.book.cross_book.coordinator import HoldCoordinator
from combex.book.cross_book.holds import as_orders, obtainable
from combex.book.messages import AuctionJob, Failed, Granted, MarketSnapshot, Solved
from combex.book.names import match_id
from combex.book.orders.changes import close, trade
from combex.book.state.events import Matched
from combex.book.state.order import CancelReason
from combex.book.unit_of_work import UnitOfWork
from combex.market.check import Unsound, check
from combex.market.match import Match, Proposal
from combex.market.order import Market, Order

PARTNER_SECONDS = 2.0
"""How long to wait for other books' copies or holds, before going on without the silent ones."""
CLEARER_GRACE_SECONDS = 3.0
HELD_DEADLINE_SECONDS = 2.0
"""Cancels wait on holds, so a market is given little time when it is solved again under them."""
MAX_FAILURES = 3
MAX_STALE = 2
"""After this many spoilt proposals, a market that lies in one book is held whole while it is solved."""


class Phase(Enum):
    COPYING = auto()
    SOLVING = auto()
    HOLDING = auto()
    OVER = auto()


class Auction:
    """The orders that take part are fixed at the start, by a cutoff in each book's priority.

    When cancels spoil a proposal, the auction is tried again with the same cutoffs, and in the end
    under holds. So it finishes however fast traders cancel or shrink their orders.
    """

    def __init__(
        self,
        work: UnitOfWork,
        expiry: date,
        underlyings: tuple[str, ...],
        partners: list[str],
        attempts: Iterator[str],
        cache: AuctionCache,
    ) -> None:
        self.expiry = expiry
        self.underlyings = underlyings
        self.result: AuctionResult | None = None
        self.failure: str | None = None
        self._book = work.book
        self._partners = partners
        self._attempts = attempts
        self._cache = cache
        self._cutoffs = {work.book.name: work.book.sequence}
        self._terms = work.rules.terms(work.book.name, work.now)
        self._failures = self._stale = 0
        self._coordinator: HoldCoordinator | None = None
        self._try(work, again=False)

    def on_snapshot(self, work: UnitOfWork, snapshot: MarketSnapshot) -> None:
        if self.phase is Phase.COPYING:
            self._cache.snapshots.receive(snapshot)
            if not self._cache.snapshots.awaited:
                self._solve(work)

    def on_answer(self, work: UnitOfWork, answer: Solved | Failed) -> None:
        if self.phase is not Phase.SOLVING or answer.attempt != self._job.attempt:
            return
        if isinstance(answer, Failed):
            self._fail(work, answer.reason)
        else:
            self._consider(work, answer.proposal)

    def on_grant(self, work: UnitOfWork, granted: Granted) -> bool:
        """Whether this auction has a use for the hold."""
        if self._coordinator is None or not self._coordinator.receive(granted):
            return False
        if self.phase is Phase.HOLDING and not self._coordinator.awaited:
            self._decide(work, self._coordinator)
        return True

    def on_time(self, work: UnitOfWork) -> None:
        if self.phase is Phase.OVER or not work.has_come(self._timeout):
            return
        if self.phase is Phase.COPYING:
            self._solve(work)
        elif self._coordinator is None:
            self._send_job(work, self._job)
        elif self.phase is Phase.HOLDING:
            self._decide(work, self._coordinator)
        else:
            self._try(work, again=True)

    def abandon(self, work: UnitOfWork, reason: str) -> None:
        self._abort(work)
        self.failure = reason
        self.phase = Phase.OVER

    def _wait(self, work: UnitOfWork, phase: Phase, seconds: float) -> None:
        self.phase = phase
        self._timeout = work.now + seconds
        work.wake_by(self._timeout)

    def _try(self, work: UnitOfWork, *, again: bool) -> None:
        self._abort(work)
        self.attempt = next(self._attempts)
        self._wait(work, Phase.COPYING, PARTNER_SECONDS)
        snapshots = self._cache.snapshots
        snapshots.ask(work, self.attempt, self.expiry, self._partners, self._cutoffs if again else None)
        if not snapshots.awaited:
            self._solve(work)

    def _solve(self, work: UnitOfWork) -> None:
        self._cutoffs = self._cache.snapshots.versions() | self._cutoffs
        self._seen = self._cache.snapshots.versions() | {self._book.name: self._book.sequence}
        orders = self._book.auction_orders(self.expiry, self._cutoffs[self._book.name], immediate=True)
        if len(self.underlyings) > 1:
            named = set(self.underlyings)
            orders = [order for order in orders if order.contract.underlyings[0] in named]
        market = Market(self.expiry, self.underlyings, (*orders, *self._cache.snapshots.orders()))
        if self._cache.is_fruitless(self._terms, market):
            self.phase = Phase.OVER
            self._cancel_immediate_orders(work)
            return
        if self._stale >= MAX_STALE:
            self._stale = 0
            everything = {order.id: order.quantity for order in orders}
            self._coordinator = HoldCoordinator(work, self.attempt, self._cutoffs, everything)
        self._send_job(work, AuctionJob(self.attempt, self._terms, market))

    def _send_job(self, work: UnitOfWork, job: AuctionJob) -> None:
        self._job = job
        work.jobs.append(job)
        self._wait(work, Phase.SOLVING, job.terms.deadline_seconds + CLEARER_GRACE_SECONDS)

    def _consider(self, work: UnitOfWork, proposal: Proposal) -> None:
        wanted = {fill.order: fill.quantity for fill in proposal.fills}
        offered = {o.id: o.quantity for o in self._job.market.orders if o.id in wanted} if wanted else {}
        if not all(q.is_finite() and 0 < q <= offered.get(order_id, 0) for order_id, q in wanted.items()):
            self._fail(work, "the proposal fills what the job did not offer")
        elif self._coordinator and wanted:
            self._commit(work, proposal, self._coordinator.orders(), only_held=True)
        elif self._coordinator and self._partners:
            self._try(work, again=True)
        elif not wanted:
            self._close_without_trade(work, proposal)
        elif obtainable(self._book, self._cutoffs[self._book.name], wanted) == wanted:
            self._commit(work, proposal, as_orders(self._book, wanted), only_held=False)
        elif self._partners:
            self._proposal = proposal
            self._coordinator = HoldCoordinator(work, self.attempt, self._cutoffs, wanted)
            self._wait(work, Phase.HOLDING, PARTNER_SECONDS)
            if not self._coordinator.awaited:
                self._decide(work, self._coordinator)
        else:
            self._stale += 1
            work.note("stale_proposal", attempt=self.attempt)
            self._try(work, again=True)

    def _decide(self, work: UnitOfWork, coordinator: HoldCoordinator) -> None:
        coordinator.awaited.clear()
        held = coordinator.orders()
        if {order.id: order.quantity for order in held} == {
            f.order: f.quantity for f in self._proposal.fills
        }:
            self._commit(work, self._proposal, held, only_held=False)
            return
        work.note("stale_proposal", attempt=self.attempt)
        market = Market(self.expiry, self.underlyings, tuple(replace(order, account="") for order in held))
        terms = replace(
            self._terms, deadline_seconds=min(self._terms.deadline_seconds, HELD_DEADLINE_SECONDS)
        )
        self._send_job(work, AuctionJob(f"{self.attempt}/held", terms, market))

    def _check(self, work: UnitOfWork, proposal: Proposal, orders: dict[str, Order]) -> Match | None:
        try:
            return check(proposal, orders, self._terms)
        except Unsound as error:
            self._fail(work, f"the proposal is unsound: {error}")
            return None

    def _close_without_trade(self, work: UnitOfWork, proposal: Proposal) -> None:
        if match := self._check(work, proposal, {}):
            self._abort(work)
            self._cache.nothing_traded(self._job, match.status)
            self._finish(work, match, None)

    def _commit(
        self, work: UnitOfWork, proposal: Proposal, orders: tuple[Order, ...], *, only_held: bool
    ) -> None:
        by_id = {order.id: order for order in orders}
        match = self._check(work, proposal, by_id)
        if match is None:
            return
        name = match_id(self._book.name, self._book.sequence + 1)
        coordinator, self._coordinator = self._coordinator, None
        work.record(
            Matched(
                match_id=name,
                expiry=self.expiry,
                underlyings=self.underlyings,
                terms=self._terms,
                match=match,
                orders=tuple(by_id[fill.order] for fill in match.fills),
                cutoffs=self._cutoffs,
                seen=self._seen,
                holds=coordinator.holds() if coordinator else {},
                only_held=only_held,
            )
        )
        if coordinator:
            coordinator.decide(work, name, match.fills)
        else:
            trade(work, name, match.fills)
        self._finish(work, match, name)

    def _abort(self, work: UnitOfWork) -> None:
        if self._coordinator:
            work.note("holds_aborted", attempt=self.attempt)
            self._coordinator.decide(work)
            self._coordinator = None

    def _fail(self, work: UnitOfWork, reason: str) -> None:
        self._failures += 1
        work.note("attempt_failed", attempt=self.attempt, reason=reason)
        if self._failures < MAX_FAILURES:
            self._try(work, again=True)
            return
        work.note("auction_set_aside", expiry=self.expiry, underlyings=self.underlyings, reason=reason)
        self._cache.give_up(self._job)
        self.abandon(work, reason)
        self._cancel_immediate_orders(work)

    def _finish(self, work: UnitOfWork, outcome: Match, name: str | None) -> None:
        self.phase = Phase.OVER
        self.result = AuctionResult(
            time=work.time,
            expiry=self.expiry,
            underlyings=self.underlyings,
            match_id=name,
            fill_count=len(outcome.fills),
            offset=outcome.offset,
            surplus=outcome.surplus,
            bound=outcome.bound,
            status=outcome.status,
            proof=outcome.proof,
            seconds=outcome.seconds,
        )
        self._cancel_immediate_orders(work)

    def _cancel_immediate_orders(self, work: UnitOfWork) -> None:
        cutoff = self._cutoffs[self._book.name]
        immediate = [self._book.orders[order_id] for order_id in self._book.immediate]
        for order in sorted(immediate, key=lambda order: order.priority):
            if (
                order.contract.expiry == self.expiry
                and order.priority <= cutoff
                and order.contract.underlyings[0] in self.underlyings
            ):
                close(work, order, CancelReason.IMMEDIATE_OR_CANCEL)
