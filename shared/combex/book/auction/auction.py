"""One auction of one market, from its books' snapshots to its commit. docs/architecture.md draws it."""

from collections.abc import Iterator
from datetime import date
from enum import Enum

from msgspec.structs import replace

from combex.book.answers import AuctionResult
from combex.book.auction.cache import AuctionCache
from combex.book.auction.conditions import SINGLE_ROUNDS, to_cancel
from combex.book.auction.entrants import Entrants
from combex.book.auction.outcome import (
    filled_orders,
    is_within,
    keeps_allowances,
    meets_its_bound,
    quantities_of,
    ran_out_of_time,
    result_of,
)
from combex.book.auction.self_trades import cancel_older, owners_of
from combex.book.auction.verification import VERIFY_SECONDS, JobOutcome, Unverified, Verified, Verifying
from combex.book.cross_book.coordinator import HoldCoordinator
from combex.book.cross_book.holds import as_orders, obtainable
from combex.book.messages import AuctionJob, Failed, Granted, MarketSnapshot
from combex.book.names import match_id
from combex.book.orders.changes import close, trade
from combex.book.state.events import Matched
from combex.book.unit_of_work import UnitOfWork
from combex.certificate.accept import Unproved, accept
from combex.market.check import Unsound
from combex.market.match import Match, Outdated
from combex.market.order import Market, Order

PARTNER_SECONDS = 2.0
"""How long to wait for other books, before going on without them. It is well inside a gateway's 5 s."""
CLEARER_GRACE_SECONDS = 3.0  # A clearer gives a stalled solver 2 s past the deadline before it answers.
_VERDICT_GRACE_SECONDS = 1.0  # So that a check that runs out of time counts as a failure.
HELD_DEADLINE_SECONDS = 1.5
"""Cancels and requotes wait on holds, so a market is given little time when it is solved under them."""
MAX_FAILURES = 3  # A crash may be bad luck, but a market that fails thrice must not keep clearers busy.
MAX_STALE = 2
"""After this many proposals have come to nothing, the whole market is held while it is solved."""
MAX_MATCHES = 4  # In one auction. Immediate orders wait meanwhile, so the next auction takes what is left.


class State(Enum):
    GATHERING = "waiting for the other books' snapshots, or for their match to let go"
    SOLVING = "waiting for a proposal, with nothing held"
    HOLDING = "waiting for the other books to hold what the proposal fills, or all"
    SOLVING_HELD = "waiting for a proposal over what is held"
    OVER = "committed, or ended with no trade"


class Auction:
    """Each attempt takes the orders as they then stand, up to a cutoff in each book's priority.

    When cancels or requotes spoil a proposal, the auction is tried again, and in the end under holds. So it
    finishes however fast orders change. After a match that may have left another, it solves what remains,
    unless it was called: an operator asks for one match.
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
        self.expiry, self.opened = expiry, work.now
        self.underlyings = underlyings
        self.results: list[AuctionResult] = []
        self.needs_another = False
        self.failure: str | None = None
        self._book = work.book
        self._partners = partners
        self._attempts = attempts
        self._cache = cache
        self._entrants = Entrants(work.book, expiry, underlyings)
        self._terms = work.rules.terms(work.book.name, work.now)
        self._called = called
        self._failures = self._stale = self._cancel_rounds = self._first_cutoff = 0
        self._holds = HoldCoordinator()
        self._saw_all = True
        self._start_attempt(work)

    def on_snapshot(self, work: UnitOfWork, snapshot: MarketSnapshot) -> None:
        if self.state is State.GATHERING:
            self._cache.snapshots.receive(snapshot)
            self._solve_if_ready(work)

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
        elif not is_within(answer.proposal, self._job.market):
            self._fail(work, "the proposal fills what the job did not offer")
        else:
            cancel_older(work, self.attempt, self._cutoffs, answer.proposal.self_trades)
            self._consider(work, answer)

    def on_grant(self, work: UnitOfWork, granted: Granted) -> bool:
        """Whether this auction has a use for the hold."""
        if not self._holds.receive(granted):
            return False
        if self.state is State.HOLDING and not self._holds.awaited:
            self._decide(work)
        return True

    def on_time(self, work: UnitOfWork) -> None:
        if self.state is State.GATHERING:
            self._solve_if_ready(work)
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
                self._start_attempt(work)

    def abandon(self, work: UnitOfWork, reason: str) -> None:
        self._abort(work)
        self.failure = reason
        self.state = State.OVER

    @property
    def _sees_part(self) -> bool:
        """Whether the job has only what was held for an earlier proposal."""
        return self.state is State.SOLVING_HELD and self._answer is not None

    def _wait(self, work: UnitOfWork, state: State, seconds: float) -> None:
        self.state = state
        self._timeout = min(work.now + seconds, self._holds.must_end_by)
        work.wake_by(self._timeout)

    def _start_attempt(self, work: UnitOfWork) -> None:
        self._abort(work)
        self.attempt = next(self._attempts)
        self._answer: Verified | None = None
        self._wait(work, State.GATHERING, PARTNER_SECONDS)
        self._cache.snapshots.ask(work, self.attempt, self.expiry, self._partners)
        self._solve_if_ready(work)

    def _retry_stale(self, work: UnitOfWork) -> None:
        self._stale += 1
        self._start_attempt(work)

    def _solve_if_ready(self, work: UnitOfWork) -> None:
        """An immediate order has only this auction, so it waits for what another book's match holds."""
        if self._cache.snapshots.awaited:
            return
        if self._cancel_rounds < SINGLE_ROUNDS:  # A run of orders with conditions must not keep it going.
            self._entrants.cutoff = self._book.sequence
        if not (self._entrants.among(self._book.immediate) and self._entrants.among(self._book.held)):
            self._solve(work)

    def _solve(self, work: UnitOfWork) -> None:
        book, snapshots, orders = self._book, self._cache.snapshots, self._entrants.orders()
        self._partners = list(snapshots.versions())
        self._cutoffs = snapshots.versions() | {book.name: self._entrants.cutoff}
        self._seen = snapshots.versions() | {book.name: book.sequence}
        self._saw_all &= not snapshots.awaited and not self._entrants.among(book.held)
        if not self._called and self._entrants.are_only_requoted(
            self._cache.last_cutoff, orders, self._terms
        ):
            self._end(work)
            return
        market = self._entrants.market(work, orders, snapshots)
        if self._cache.is_fruitless(self._terms, market):
            self._end(work)
        elif self._stale >= MAX_STALE:
            self._stale = 0
            self._hold(work, orders, dict.fromkeys(self._partners, self.expiry))
        else:
            new = self._entrants.to_favour(self._terms, snapshots)
            self._send_job(work, State.SOLVING, AuctionJob(self.attempt, self._terms, market, new))

    def _send_job(self, work: UnitOfWork, state: State, job: AuctionJob) -> None:
        self._job = job
        work.jobs.append(job)
        self._wait(work, state, job.terms.deadline_seconds + CLEARER_GRACE_SECONDS)

    def _consider(self, work: UnitOfWork, answer: Verified) -> None:
        book, wanted = self._book, quantities_of(answer.proposal)
        if not wanted and self._sees_part:
            self._retry_stale(work)
        elif not wanted:
            self._close_without_trade(work, answer)
        elif self.state is State.SOLVING_HELD:
            self._commit(work, answer, self._holds.orders())
        elif obtainable(book, self._entrants.cutoff, wanted) == wanted and book.protections.permits(wanted):
            self._commit(work, answer, as_orders(self._book, wanted))
        elif self._partners:
            self._answer = answer
            self._hold(work, filled_orders(answer.proposal, self._job.market), {})
        else:
            work.note("stale_proposal", attempt=self.attempt)
            self._retry_stale(work)

    def _hold(self, work: UnitOfWork, wanted: list[Order], whole: dict[str, date]) -> None:
        self._holds.request(work, self.attempt, self._cutoffs, wanted, whole)
        self._wait(work, State.HOLDING, PARTNER_SECONDS)
        if not self._holds.awaited:
            self._decide(work)

    def _decide(self, work: UnitOfWork) -> None:
        """Commit if just what the proposal fills is held. Otherwise solve over what is."""
        self._holds.awaited.clear()
        held, newcomers = self._holds.orders(), self._holds.newcomers()
        orders, owners = tuple(replace(o, account="") for o in held), owners_of(work, self._holds.owners())
        market = Market(self.expiry, self.underlyings, orders, self._holds.allowances(), owners)
        outdated = None
        if self._answer is not None:
            proposal = self._answer.proposal
            filled = tuple(filled_orders(proposal, self._job.market))
            allowed = set(orders) == set(filled) and keeps_allowances(proposal, market)
            if allowed and set(newcomers).issubset(self._job.newcomers):
                self._commit(work, self._answer, held)
                return
            work.note("stale_proposal", attempt=self.attempt)
            outdated = Outdated(proposal, filled)
        terms = replace(
            self._terms, deadline_seconds=min(self._terms.deadline_seconds, HELD_DEADLINE_SECONDS)
        )
        job = AuctionJob(f"{self.attempt}/held", terms, market, newcomers, outdated)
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
            overran = ran_out_of_time(match, self._job)
            self._cache.nothing_traded(self._job, overran=overran)
            self.results.append(result_of(match, None, self._job.market, work.time))
            self._end(work, needs_another=overran)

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
                no_self_trades=work.rules.prevents_self_trades,
            )
        )
        if self._holds.numbers():
            self._holds.decide(work, name, match.fills)
        else:
            trade(work, name, match.fills)
        self.results.append(result_of(match, name, self._job.market, work.time))
        # Across books, the next poll sees to the rest once no order since the last auction is open.
        served = self._partners and not self._called and not self._entrants.since(self._cache.last_cutoff)
        self._first_cutoff = self._first_cutoff or self._entrants.cutoff
        if ran_out_of_time(match, self._job) and not self._sees_part:
            self._end(work, needs_another=True)
        elif served or (not self._sees_part and meets_its_bound(match, by_id)):
            self._end(work)
        elif self._called or len(self.results) >= MAX_MATCHES:
            self._entrants.cutoff = self._first_cutoff  # Orders that came later have the next auction too.
            self._end(work, needs_another=True)
        else:
            self._start_attempt(work)

    def _cancel_for_conditions(self, work: UnitOfWork, match: Match) -> bool:
        """Whether the match breaks an order's condition, so that the market is solved again without it."""
        entered = self._entrants.among(self._book.immediate | self._book.posting)
        cancels = to_cancel(self._book, match.fills, entered, self._cancel_rounds)
        if not cancels:
            return False
        if self._sees_part:  # The rest of the market may yet meet the condition.
            self._retry_stale(work)
            return True
        self._cancel_rounds += 1
        self._abort(work)
        for order_id, reason in cancels:
            if order := self._book.orders.get(order_id):  # A cancel that waited for the hold comes first.
                close(work, order, reason)
        self._start_attempt(work)
        return True

    def _abort(self, work: UnitOfWork) -> None:
        if self._holds.numbers():
            work.note("holds_aborted", attempt=self.attempt)
            self._holds.decide(work)

    def _fail(self, work: UnitOfWork, reason: str) -> None:
        self._failures += 1
        work.note("attempt_failed", attempt=self.attempt, reason=reason)
        if self._failures < MAX_FAILURES:
            self._start_attempt(work)
            return
        work.note("auction_set_aside", expiry=self.expiry, underlyings=self.underlyings, reason=reason)
        self._cache.give_up(self._job)
        self.abandon(work, reason)
        self._entrants.cancel_immediate(work)

    def _end(self, work: UnitOfWork, *, needs_another: bool = False) -> None:
        self.state, self.needs_another = State.OVER, needs_another
        self._cache.last_cutoff = self._entrants.cutoff
        self._entrants.cancel_immediate(work)
        complete = self._called or (self._saw_all and not needs_another)
        cutoff = self._cache.resting_up_to(self._entrants.cutoff, complete=complete)
        self._entrants.rest(work, cutoff, across_books=bool(self._partners))
