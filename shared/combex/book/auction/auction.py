"""One auction of one market, from the copies of its books to its commit."""

from collections.abc import Iterator
from datetime import date
from enum import Enum, auto

from msgspec.structs import replace

from combex.book.answers import AuctionResult
from combex.book.auction.cache import Recall
from combex.book.cross_book.coordinator import Grants
from combex.book.cross_book.holds import as_orders, obtainable
from combex.book.messages import AuctionJob, Copy, Failed, Granted, Solved
from combex.book.names import match_id
from combex.book.orders.changes import close, trade
from combex.book.state.events import Matched
from combex.book.state.order import CancelReason
from combex.book.unit_of_work import Turn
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
        turn: Turn,
        expiry: date,
        underlyings: tuple[str, ...],
        partners: list[str],
        attempts: Iterator[str],
        recall: Recall,
    ) -> None:
        self.expiry = expiry
        self.underlyings = underlyings
        self.result: AuctionResult | None = None
        self.failure: str | None = None
        self._book = turn.book
        self._partners = partners
        self._attempts = attempts
        self._recall = recall
        self._cutoffs = {turn.book.name: turn.book.sequence}
        self._terms = turn.rules.terms(turn.book.name, turn.now)
        self._failures = self._stale = 0
        self._grants: Grants | None = None
        self._try(turn, again=False)

    def on_copy(self, turn: Turn, copy: Copy) -> None:
        if self.phase is Phase.COPYING:
            self._recall.copies.receive(copy)
            if not self._recall.copies.awaited:
                self._solve(turn)

    def on_answer(self, turn: Turn, answer: Solved | Failed) -> None:
        if self.phase is not Phase.SOLVING or answer.attempt != self._job.attempt:
            return
        if isinstance(answer, Failed):
            self._fail(turn, answer.reason)
        else:
            self._consider(turn, answer.proposal)

    def on_grant(self, turn: Turn, granted: Granted) -> bool:
        """Whether this auction has a use for the hold."""
        if self._grants is None or not self._grants.receive(granted):
            return False
        if self.phase is Phase.HOLDING and not self._grants.awaited:
            self._decide(turn, self._grants)
        return True

    def on_time(self, turn: Turn) -> None:
        if self.phase is Phase.OVER or not turn.has_come(self._timeout):
            return
        if self.phase is Phase.COPYING:
            self._solve(turn)
        elif self._grants is None:
            self._send_job(turn, self._job)
        elif self.phase is Phase.HOLDING:
            self._decide(turn, self._grants)
        else:
            self._try(turn, again=True)

    def abandon(self, turn: Turn, reason: str) -> None:
        self._abort(turn)
        self.failure = reason
        self.phase = Phase.OVER

    def _wait(self, turn: Turn, phase: Phase, seconds: float) -> None:
        self.phase = phase
        self._timeout = turn.now + seconds
        turn.wake_by(self._timeout)

    def _try(self, turn: Turn, *, again: bool) -> None:
        self._abort(turn)
        self.attempt = next(self._attempts)
        self._wait(turn, Phase.COPYING, PARTNER_SECONDS)
        copies = self._recall.copies
        copies.ask(turn, self.attempt, self.expiry, self._partners, self._cutoffs if again else None)
        if not copies.awaited:
            self._solve(turn)

    def _solve(self, turn: Turn) -> None:
        self._cutoffs = self._recall.copies.versions() | self._cutoffs
        self._seen = self._recall.copies.versions() | {self._book.name: self._book.sequence}
        orders = self._book.offers(self.expiry, self._cutoffs[self._book.name], immediate=True)
        if len(self.underlyings) > 1:
            named = set(self.underlyings)
            orders = [order for order in orders if order.contract.underlyings[0] in named]
        market = Market(self.expiry, self.underlyings, (*orders, *self._recall.copies.orders()))
        if self._recall.is_fruitless(self._terms, market):
            self.phase = Phase.OVER
            self._cancel_immediate_orders(turn)
            return
        if self._stale >= MAX_STALE:
            self._stale = 0
            everything = {order.id: order.quantity for order in orders}
            self._grants = Grants(turn, self.attempt, self._cutoffs, everything)
        self._send_job(turn, AuctionJob(self.attempt, self._terms, market))

    def _send_job(self, turn: Turn, job: AuctionJob) -> None:
        self._job = job
        turn.jobs.append(job)
        self._wait(turn, Phase.SOLVING, job.terms.deadline_seconds + CLEARER_GRACE_SECONDS)

    def _consider(self, turn: Turn, proposal: Proposal) -> None:
        wanted = {fill.order: fill.quantity for fill in proposal.fills}
        offered = {o.id: o.quantity for o in self._job.market.orders if o.id in wanted} if wanted else {}
        if not all(q.is_finite() and 0 < q <= offered.get(order_id, 0) for order_id, q in wanted.items()):
            self._fail(turn, "the proposal fills what the job did not offer")
        elif self._grants and wanted:
            self._commit(turn, proposal, self._grants.orders(), only_held=True)
        elif self._grants and self._partners:
            self._try(turn, again=True)
        elif not wanted:
            self._close_without_trade(turn, proposal)
        elif obtainable(self._book, self._cutoffs[self._book.name], wanted) == wanted:
            self._commit(turn, proposal, as_orders(self._book, wanted), only_held=False)
        elif self._partners:
            self._proposal = proposal
            self._grants = Grants(turn, self.attempt, self._cutoffs, wanted)
            self._wait(turn, Phase.HOLDING, PARTNER_SECONDS)
            if not self._grants.awaited:
                self._decide(turn, self._grants)
        else:
            self._stale += 1
            turn.note("stale_proposal", attempt=self.attempt)
            self._try(turn, again=True)

    def _decide(self, turn: Turn, grants: Grants) -> None:
        grants.awaited.clear()
        held = grants.orders()
        if {order.id: order.quantity for order in held} == {
            f.order: f.quantity for f in self._proposal.fills
        }:
            self._commit(turn, self._proposal, held, only_held=False)
            return
        turn.note("stale_proposal", attempt=self.attempt)
        market = Market(self.expiry, self.underlyings, tuple(replace(order, account="") for order in held))
        terms = replace(
            self._terms, deadline_seconds=min(self._terms.deadline_seconds, HELD_DEADLINE_SECONDS)
        )
        self._send_job(turn, AuctionJob(f"{self.attempt}/held", terms, market))

    def _check(self, turn: Turn, proposal: Proposal, orders: dict[str, Order]) -> Match | None:
        try:
            return check(proposal, orders, self._terms)
        except Unsound as error:
            self._fail(turn, f"the proposal is unsound: {error}")
            return None

    def _close_without_trade(self, turn: Turn, proposal: Proposal) -> None:
        if match := self._check(turn, proposal, {}):
            self._abort(turn)
            self._recall.nothing_traded(self._job, match.status)
            self._finish(turn, match, None)

    def _commit(self, turn: Turn, proposal: Proposal, orders: tuple[Order, ...], *, only_held: bool) -> None:
        by_id = {order.id: order for order in orders}
        match = self._check(turn, proposal, by_id)
        if match is None:
            return
        name = match_id(self._book.name, self._book.sequence + 1)
        grants, self._grants = self._grants, None
        turn.record(
            Matched(
                match_id=name,
                expiry=self.expiry,
                underlyings=self.underlyings,
                terms=self._terms,
                match=match,
                orders=tuple(by_id[fill.order] for fill in match.fills),
                cutoffs=self._cutoffs,
                seen=self._seen,
                holds=grants.holds() if grants else {},
                only_held=only_held,
            )
        )
        if grants:
            grants.decide(turn, name, match.fills)
        else:
            trade(turn, name, match.fills)
        self._finish(turn, match, name)

    def _abort(self, turn: Turn) -> None:
        if self._grants:
            turn.note("holds_aborted", attempt=self.attempt)
            self._grants.decide(turn)
            self._grants = None

    def _fail(self, turn: Turn, reason: str) -> None:
        self._failures += 1
        turn.note("attempt_failed", attempt=self.attempt, reason=reason)
        if self._failures < MAX_FAILURES:
            self._try(turn, again=True)
            return
        turn.note("auction_set_aside", expiry=self.expiry, underlyings=self.underlyings, reason=reason)
        self._recall.give_up(self._job)
        self.abandon(turn, reason)
        self._cancel_immediate_orders(turn)

    def _finish(self, turn: Turn, outcome: Match, name: str | None) -> None:
        self.phase = Phase.OVER
        self.result = AuctionResult(
            time=turn.time,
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
        self._cancel_immediate_orders(turn)

    def _cancel_immediate_orders(self, turn: Turn) -> None:
        cutoff = self._cutoffs[self._book.name]
        immediate = [self._book.orders[order_id] for order_id in self._book.immediate]
        for order in sorted(immediate, key=lambda order: order.priority):
            if (
                order.contract.expiry == self.expiry
                and order.priority <= cutoff
                and order.contract.underlyings[0] in self.underlyings
            ):
                close(turn, order, CancelReason.IMMEDIATE_OR_CANCEL)
