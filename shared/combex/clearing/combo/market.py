"""One market on several assets, with what its last auction learnt."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from time import perf_counter

import numpy as np
from msgspec.structs import replace

from combex.clearing.columns import Column, merge_orders
from combex.clearing.combo.auction import run_auction
from combex.clearing.combo.branching import Tree
from combex.clearing.combo.clock import Clock, OutOfTime
from combex.clearing.combo.generation import Generator, Memory
from combex.clearing.combo.outcome import Outcome
from combex.clearing.combo.problem import Problem
from combex.clearing.combo.proof import Prover
from combex.clearing.combo.quotes import Quoter
from combex.clearing.combo.relaxation import relax
from combex.clearing.rounding import to_price
from combex.market.amounts import ONE, ZERO
from combex.market.contract import Contract
from combex.market.match import Proof, Proposal, Quote, Status
from combex.market.order import Market, Order, Side
from combex.market.terms import Terms

_USABLE = 0.97
_CEILING = 1e3
_NOTHING = Proposal(
    fills=(),
    offset=ZERO,
    surplus=ZERO,
    bound=ZERO,
    status=Status.OPTIMAL,
    proof=Proof.EXACT,
    scenarios=(),
    seconds=0,
)


class ComboMarket:
    """Scenarios and a basis carry over between auctions. They speed the next one, and decide nothing."""

    def __init__(self) -> None:
        self._assets: tuple[str, ...] = ()
        self._memory: Memory | None = None
        self._prover = Prover()

    def propose(self, market: Market, terms: Terms) -> Proposal:
        started, clock = perf_counter(), Clock(_USABLE * terms.deadline_seconds)
        columns = merge_orders(market.orders, terms.lot)
        proposal = self._clear(columns, market, terms, clock).proposal() if columns else _NOTHING
        return replace(proposal, seconds=perf_counter() - started)

    def quote(
        self, market: Market, contracts: Sequence[Contract], size: Decimal, terms: Terms
    ) -> list[Quote]:
        """A side is None where the book can't support it, or where that wasn't proven by the deadline."""
        clock = Clock(_USABLE * terms.deadline_seconds)

        def clear(columns: Sequence[Column], clock: Clock) -> Outcome:
            return self._clear(columns, market, terms, clock)

        requests = [(contract, side) for contract in contracts for side in (Side.SELL, Side.BUY)]
        prices: dict[tuple[Contract, Side], Decimal | None] = {}
        if not contracts:
            return []
        with suppress(OutOfTime):
            # Empty columns, so that the scales suit the requests as well as the book.
            wanted = [Column(contract, Side.SELL, ONE, 0, []) for contract in contracts]
            book = clear([*merge_orders(market.orders, terms.lot), *wanted], clock.share(0.2))
            quoter = Quoter(clear, market.orders, terms.lot, book.surplus)
            for done, (contract, side) in enumerate(requests):
                ceiling = to_price(_CEILING * book.problem.reach(contract))
                with suppress(OutOfTime):
                    share = clock.share(min(1, 3 / (len(requests) - done + 1)))
                    prices[contract, side] = quoter.price(contract, side, size, ceiling, share)
        return [Quote(c, size, prices.get((c, Side.SELL)), prices.get((c, Side.BUY))) for c in contracts]

    def _clear(self, columns: Sequence[Column], market: Market, terms: Terms, clock: Clock) -> Outcome:
        memory = self._memory if market.underlyings == self._assets else None
        scales = memory.scales if memory else None
        problem = Problem(columns, market.underlyings, terms, terms.discount(market.expiry), scales)
        generator, outcome = Generator(problem, memory), Outcome(problem)
        self._memory = None  # Should the solver fail, the next attempt starts cold.
        run_auction(generator, self._prover, outcome, clock)
        self._assets, self._memory = market.underlyings, generator.memory()
        return outcome


def warm_up() -> None:
    """Compile the loops, or load them from numba's cache, so that no auction's clock pays for that."""
    basket = Contract("call", "A + B", 1, date.max)
    orders = tuple(Order.parse(side, side, basket, 1, 1) for side in Side)
    ComboMarket().propose(Market(date.max, basket.underlyings, orders), Terms(deadline_seconds=3600))
    if relaxation := relax(np.ones((1, 3)), np.ones(1), 0.0):
        next(Tree(relaxation, 3).losses(relaxation, Clock(3600)))
