"""The order in which baskets' series are solved. The prices themselves are tested through the services."""

from datetime import date
from decimal import Decimal
from types import SimpleNamespace

from combex import Contract, Order, Quote
from combex_services.quote_publisher.baskets import MAX_SLICE, BasketQuotes
from combex_services.quote_publisher.quoter import BASKET_SERIES_DEADLINE_SECONDS
from combex_services.runtime.solver.process import SolverDown

DUE = date(2130, 6, 21)


def chain(basket, count):
    return [Contract("call", basket, strike, DUE) for strike in range(1, count + 1)]


class Venue:
    """Books whose maker may requote before every turn, and a solver with time for `most` series."""

    def __init__(self, contracts, most=MAX_SLICE, fatal=None):
        self.books = {"baskets": SimpleNamespace(markets=[DUE])}
        self.contracts, self.most, self.fatal = contracts, most, fatal
        self.price, self.chain_version, self.jobs = 1, 1, 0
        self.baskets = BasketQuotes(self, self, lambda book: None)

    def auction_orders(self, name, expiry):
        return [Order.parse(each.id, "buy", each, 1, self.price) for each in self.contracts]

    def version(self, name, expiry):
        return self.chain_version

    def with_standard_options(self, market):
        return market

    async def quote_basket_series(self, market, contracts):
        self.jobs += 1
        if self.fatal in contracts:
            raise SolverDown("it crashed")
        prices = [market.orders[0].price] * self.most + [None] * len(contracts)
        quotes = [
            Quote(each, Decimal(1), price, price) for each, price in zip(contracts, prices, strict=False)
        ]
        return quotes, BASKET_SERIES_DEADLINE_SECONDS * min(1, len(contracts) / (self.most + 1))

    async def bids_after(self, turns, requoting=True):
        for _ in range(turns):
            self.price += requoting
            await self.baskets.take_turn()
        return {quote.contract: quote.bid for quote in self.baskets.known(DUE)}


async def test_endless_requoting_starves_no_series_and_no_market():
    venue = Venue(chain("A + B", 2 * MAX_SLICE) + chain("A - B", 10) + chain("C + D", 1), most=10**3)
    for _ in range(3):
        before = venue.price
        bids = await venue.bids_after(6)  # Three slices of one market, in turn with the other.
        assert all(bids[contract] > before for contract in venue.contracts)


async def test_series_that_lacked_time_are_solved_later_and_never_shown_as_having_no_price():
    venue = Venue(chain("A + B", 40), most=5)
    assert list((await venue.bids_after(1)).values()) == [2] * 5
    bids = await venue.bids_after(10)
    assert all(bids[contract] for contract in venue.contracts)


async def test_a_series_that_crashes_the_solver_costs_no_other_its_quote():
    contracts = chain("A + B", 16)
    bids = await Venue(contracts, fatal=contracts[3]).bids_after(20)
    assert bids.keys() == set(contracts) - {contracts[3]}


async def test_a_market_is_solved_again_only_when_it_or_one_of_its_chains_changes():
    venue = Venue(chain("A + B", 3))
    await venue.bids_after(3, requoting=False)
    assert venue.jobs == 1
    venue.chain_version += 1
    await venue.bids_after(3, requoting=False)
    assert venue.jobs == 2
    venue.contracts = []
    assert await venue.bids_after(1) == {}


async def test_renewals_are_put_off_once_their_budget_is_spent_but_a_new_series_is_not():
    venue = Venue(chain("A + B", 1), most=19)  # Each turn takes half a second.
    await venue.bids_after(1)
    assert venue.baskets.put_off_seconds() == 0
    await venue.bids_after(9)
    assert 4 < venue.baskets.put_off_seconds() <= 5
    venue.contracts += chain("C + D", 1)
    assert venue.baskets.put_off_seconds() == 0
