"""One auction of one market, from its books' snapshots to its commit. docs/architecture.md draws it."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from enum import Enum

from msgspec.structs import replace

from combex.book.answers import AuctionResult
from combex.book.auction.cache import AuctionCache
from combex.book.auction.conditions import to_cancel
from combex.book.auction.verification import VERIFY_SECONDS, JobOutcome, Unverified, Verified, Verifying
from combex.book.cross_book.coordinator import HoldCoordinator
from combex.book.cross_book.holds import as_orders, obtainable
from combex.book.messages import AuctionJob, Failed, Granted, MarketSnapshot
from combex.book.names import match_id
from combex.book.orders.changes import close, trade
from combex.book.state.events import Auctioned, Matched
from combex.book.state.order import IMMEDIATE, OrderState
from combex.book.unit_of_work import UnitOfWork
from combex.certificate.accept import Unproved, accept
from combex.market.check import Unsound
from combex.market.match import Match, Proposal, Status
from combex.market.order import Market, Order
from combex.market.terms import Pricing

PARTNER_SECONDS = 2.0
"""How long to wait for other books, before going on without them. It is well inside a gateway's 5 s."""
CLEARER_GRACE_SECONDS = 3.0  # A clearer gives a stalled solver 2 s past the deadline before it answers.
_VERDICT_GRACE_SECONDS = 1.0  # So that a check that runs out of time counts as a failure.
HELD_DEADLINE_SECONDS = 2.0
"""Cancels wait on holds, so a market is given little time when it is solved again under them."""
MAX_FAILURES = 3  # A crash may be bad luck, but a market that fails thrice must not keep clearers busy.
MAX_STALE = 2
"""After this many stale proposals, a market that lies in one book is held whole while it is solved."""
MAX_MATCHES = 4  # In one auction. Later orders wait meanwhile, so the next auction takes what is left.
ROUNDING_SHARE = Decimal("0.00001")
"""Of the premiums: ten times what rounding to the default lot costs. A wider gap may hide another match."""


class State(Enum):
    GATHERING = "waiting for the other books' snapshots"
    SOLVING = "waiting for a proposal, with nothing held"
    HOLDING = "waiting for the other books to hold what the proposal fills"
    SOLVING_HELD = "waiting for a proposal over what is held"
    OVER = "committed, or ended with no trade"


class Auction:
    """The orders that take part are fixed at the start, by a cutoff in each book's priority.

    When cancels spoil a proposal, the auction is tried again with the same cutoffs, and in the end
    under holds. So it finishes however fast traders cancel or shrink their orders. After a match that
    may have left another, it solves what remains, unless it was called: an operator asks for one match.
    """

    def __init__(
        self,
        work: UnitOfWork,
        expiry: date,
        underlyings: tuple[str, ...],
        partners: list[str],
        attempts: Iterator[str],
        cache: AuctionCache,
        *,
        called: bool,
    ) -> None:
        self.expiry = expiry
        self.underlyings = underlyings
        self.results: list[AuctionResult] = []
        self.needs_another = False
        self.failure: str | None = None
        self._book = work.book
        self._partners = partners
        self._attempts = attempts
        self._cache = cache
        self._cutoffs = {work.book.name: work.book.sequence}
        self._terms = work.rules.terms(work.book.name, work.now)
        self._called = called
        self._failures = self._stale = self._cancel_rounds = 0
        self._holds = HoldCoordinator()
        self._start_attempt(work, again=False)

    def on_snapshot(self, work: UnitOfWork, snapshot: MarketSnapshot) -> None:
        if self.state is State.GATHERING:
            self._cache.snapshots.receive(snapshot)
            if not self._cache.snapshots.awaited:
                self._solve(work)

    def awaits(self, attempt: str) -> bool:
        return self.state in (State.SOLVING, State.SOLVING_HELD) and attempt == self._job.attempt

    def on_answer(self, work: UnitOfWork, answer: JobOutcome) -> None:
        if not self.awaits(answer.attempt):
            return
        if isinstance(answer, Verifying):
            self._wait(work, self.state, VERIFY_SECONDS + _VERDICT_GRACE_SECONDS)
        elif isinstance(answer, Failed):
            self._fail(work, answer.reason)
        elif isinstance(answer, Unverified):
            self._refuse(work, Unproved(answer.reason))
        elif not _is_within(answer.proposal, self._job.market):
            self._fail(work, "the proposal fills what the job did not offer")
        elif self.state is State.SOLVING:
            self._consider(work, answer)
        elif answer.proposal.fills:
            self._commit(work, answer, self._holds.orders())
        elif self._partners:
            self._start_attempt(work, again=True)
        else:
            self._close_without_trade(work, answer)

    def on_grant(self, work: UnitOfWork, granted: Granted) -> bool:
        """Whether this auction has a use for the hold."""
        if not self._holds.receive(granted):
            return False
        if self.state is State.HOLDING and not self._holds.awaited:
            self._decide(work)
        return True

    def on_time(self, work: UnitOfWork) -> None:
        if self.state is State.OVER or not work.has_come(self._timeout):
            return
        match self.state:
            case State.GATHERING:
                self._solve(work)
            case State.SOLVING:
                self._send_job(work, State.SOLVING, self._job)
            case State.HOLDING:
                self._decide(work)
            case State.SOLVING_HELD:
                self._start_attempt(work, again=True)

    def abandon(self, work: UnitOfWork, reason: str) -> None:
        self._abort(work)
        self.failure = reason
        self.state = State.OVER

    def _wait(self, work: UnitOfWork, state: State, seconds: float) -> None:
        self.state = state
        self._timeout = work.now + seconds
        work.wake_by(self._timeout)

    def _start_attempt(self, work: UnitOfWork, *, again: bool) -> None:
        self._abort(work)
        self.attempt = next(self._attempts)
        self._wait(work, State.GATHERING, PARTNER_SECONDS)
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
        self._saw_all = not self._cache.snapshots.awaited and not self._entered(self._book.held)
        if self._cache.is_fruitless(self._terms, market):
            self._end(work)
            return
        job = AuctionJob(self.attempt, self._terms, market, self._newcomers())
        if self._stale >= MAX_STALE:
            self._stale = 0
            self._holds.request(work, self.attempt, self._cutoffs, {o.id: o.quantity for o in orders})
            self._send_job(work, State.SOLVING_HELD, job)
        else:
            self._send_job(work, State.SOLVING, job)

    def _newcomers(self) -> tuple[str, ...]:
        if self._terms.pricing is not Pricing.RESTING:
            return ()
        own = self._book.newcomers(self.expiry, self.underlyings, self._cutoffs[self._book.name])
        return (*own, *self._cache.snapshots.newcomers())

    def _entered(self, order_ids: Iterable[str]) -> list[OrderState]:
        """Those of these open orders that are in this auction, oldest first."""
        cutoff = self._cutoffs[self._book.name]
        entered = [
            order
            for order in map(self._book.orders.__getitem__, order_ids)
            if order.contract.expiry == self.expiry
            and order.priority <= cutoff
            and order.contract.underlyings[0] in self.underlyings
        ]
        return sorted(entered, key=lambda order: order.priority)

    def _send_job(self, work: UnitOfWork, state: State, job: AuctionJob) -> None:
        self._job = job
        work.jobs.append(job)
        self._wait(work, state, job.terms.deadline_seconds + CLEARER_GRACE_SECONDS)

    def _consider(self, work: UnitOfWork, answer: Verified) -> None:
        wanted = _quantities(answer.proposal)
        if not wanted:
            self._close_without_trade(work, answer)
        elif obtainable(self._book, self._cutoffs[self._book.name], wanted) == wanted:
            self._commit(work, answer, as_orders(self._book, wanted))
        elif self._partners:
            self._answer = answer
            self._holds.request(work, self.attempt, self._cutoffs, wanted)
            self._wait(work, State.HOLDING, PARTNER_SECONDS)
            if not self._holds.awaited:
                self._decide(work)
        else:
            self._stale += 1
            work.note("stale_proposal", attempt=self.attempt)
            self._start_attempt(work, again=True)

    def _decide(self, work: UnitOfWork) -> None:
        self._holds.awaited.clear()
        held = self._holds.orders()
        if {order.id: order.quantity for order in held} == _quantities(self._answer.proposal):
            self._commit(work, self._answer, held)
            return
        work.note("stale_proposal", attempt=self.attempt)
        market = Market(self.expiry, self.underlyings, tuple(replace(order, account="") for order in held))
        seconds = min(self._terms.deadline_seconds, HELD_DEADLINE_SECONDS)
        terms = replace(self._terms, deadline_seconds=seconds)
        job = AuctionJob(f"{self.attempt}/held", terms, market, self._job.newcomers)
        self._send_job(work, State.SOLVING_HELD, job)

    def _check(self, work: UnitOfWork, answer: Verified, orders: dict[str, Order]) -> Match | None:
        try:
            return accept(
                answer.proposal, answer.guarantee, orders, self._terms, frozenset(self._job.newcomers)
            )
        except Unsound as error:
            self._refuse(work, error)
            return None

    def _refuse(self, work: UnitOfWork, error: Unsound) -> None:
        if isinstance(error, Unproved):
            work.note("certificate_refused", attempt=self.attempt)
        self._fail(work, f"the proposal is unsound: {error}")

    def _close_without_trade(self, work: UnitOfWork, answer: Verified) -> None:
        if match := self._check(work, answer, {}):
            self._abort(work)
            self._cache.nothing_traded(self._job, match.status)
            self._report(work, match, None)
            self._end(work, needs_another=match.status is Status.DEADLINE)

    def _commit(self, work: UnitOfWork, answer: Verified, orders: tuple[Order, ...]) -> None:
        by_id = {order.id: order for order in orders}
        match = self._check(work, answer, by_id)
        if match is None or self._cancel_for_conditions(work, match):
            return
        newcomers = set(self._job.newcomers)
        name = match_id(self._book.name, self._book.sequence + 1)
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
                holds=self._holds.numbers(),
                only_held=self.state is State.SOLVING_HELD,
                newcomers=tuple(fill.order for fill in match.fills if fill.order in newcomers),
            )
        )
        if self._holds.numbers():
            self._holds.decide(work, name, match.fills)
        else:
            trade(work, name, match.fills)
        self._report(work, match, name)
        premiums = sum(fill.quantity * by_id[fill.order].price for fill in match.fills)
        saw_part = self.state is State.SOLVING_HELD and bool(self._partners)
        if match.status is Status.DEADLINE:
            self._end(work, needs_another=True)
        elif not saw_part and match.bound - match.surplus <= ROUNDING_SHARE * premiums:
            self._end(work)
        elif self._called or len(self.results) >= MAX_MATCHES:
            self._end(work, needs_another=True)
        else:
            self._start_attempt(work, again=True)

    def _cancel_for_conditions(self, work: UnitOfWork, match: Match) -> bool:
        """Whether the match breaks an order's condition, so that the market is solved again without it."""
        entered = self._entered(self._book.immediate | self._book.posting)
        cancels = to_cancel(self._book, match.fills, entered, self._cancel_rounds)
        if not cancels:
            return False
        self._cancel_rounds += 1
        self._abort(work)
        for order_id, reason in cancels:
            if order := self._book.orders.get(order_id):  # A cancel that waited for the hold comes first.
                close(work, order, reason)
        self._start_attempt(work, again=True)
        return True

    def _abort(self, work: UnitOfWork) -> None:
        if self._holds.numbers():
            work.note("holds_aborted", attempt=self.attempt)
            self._holds.decide(work)

    def _fail(self, work: UnitOfWork, reason: str) -> None:
        self._failures += 1
        work.note("attempt_failed", attempt=self.attempt, reason=reason)
        if self._failures < MAX_FAILURES:
            self._start_attempt(work, again=True)
            return
        work.note("auction_set_aside", expiry=self.expiry, underlyings=self.underlyings, reason=reason)
        self._cache.give_up(self._job)
        self.abandon(work, reason)
        self._cancel_immediate_orders(work)

    def _report(self, work: UnitOfWork, outcome: Match, name: str | None) -> None:
        result = AuctionResult(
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
        self.results.append(result)

    def _end(self, work: UnitOfWork, *, needs_another: bool = False) -> None:
        self.state, self.needs_another = State.OVER, needs_another
        self._cancel_immediate_orders(work)
        complete = self._called or (self._saw_all and not needs_another)
        cutoff = self._cache.resting_up_to(self._cutoffs[self._book.name], complete=complete)
        matters = self._terms.pricing is Pricing.RESTING or self._entered(self._book.posting)
        if matters and self._book.newcomers(self.expiry, self.underlyings, cutoff):
            work.record(Auctioned(self.expiry, self.underlyings, cutoff))

    def _cancel_immediate_orders(self, work: UnitOfWork) -> None:
        for order in self._entered(self._book.immediate):
            close(work, order, IMMEDIATE[order.time_in_force])


def _quantities(proposal: Proposal) -> dict[str, Decimal]:
    return {fill.order: fill.quantity for fill in proposal.fills}


def _is_within(proposal: Proposal, market: Market) -> bool:
    wanted = _quantities(proposal)
    offered = {order.id: order.quantity for order in market.orders if order.id in wanted} if wanted else {}
    return all(q.is_finite() and 0 < q <= offered.get(order_id, 0) for order_id, q in wanted.items())
