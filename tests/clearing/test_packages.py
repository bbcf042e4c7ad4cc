import random
from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex import (
    Allowance,
    Contract,
    OffsetRule,
    Order,
    Package,
    Pricing,
    Side,
    Status,
    Terms,
    split_markets,
)
from combex.certificate.accept import check
from combex.clearing import Clearer
from combex.market.check import Unsound
from combex.study.calibration import _model_series
from tests.clearing import naive
from tests.clearing.basket.books import EXPIRY, book, cannot_lose, market_of, quantities, random_contract
from tests.clearing.basket.test_hedge import chains, portfolio_put

FINE, WHOLE = Terms(), Terms(lot=Decimal(1))
both_lots = pytest.mark.parametrize("terms", [FINE, WHOLE], ids=["fine", "whole"])
LEGS = ("sell 5 C(X, 90) @ 12", "buy 5 C(X, 100) @ 5")


def prices(match):
    return {fill.order: fill.price for fill in match.fills}


def propose(market, terms, newcomers):
    proposal = Clearer().propose(market, terms, newcomers)
    return check(proposal, {order.id: order for order in market.orders}, terms, newcomers)


@both_lots
@pytest.mark.parametrize("on", ["X", "A + B", " + ".join(f"S{index}" for index in range(30))], ids=len)
def test_two_spreads_together_fill_a_wider_one(on, terms):
    spreads = (("sell", 90, 100, 6), ("sell", 100, 110, 3), ("buy", 90, 110, 10))
    lines = [f"{side} 2 C({on}, {low}) - C({on}, {high}) @ {price}" for side, low, high, price in spreads]
    match = Clearer().clear(book(*lines), terms)
    assert (quantities(match), match.surplus) == ({"o0": 2, "o1": 2, "o2": 2}, 2)
    assert prices(match) == {"o0": prices(match)["o0"], "o1": prices(match)["o1"], "o2": Decimal("9.5")}


@both_lots
def test_a_credit_spread_fills_against_its_legs_at_their_prices(terms):
    market = book("buy 5 C(X, 90) @ 12", "sell 5 C(X, 100) @ 5", "buy 2 C(X, 100) - C(X, 90) @ -6")
    match = propose(market, replace(terms, pricing=Pricing.RESTING), {"o2"})
    assert quantities(match) == {"o0": 2, "o1": 2, "o2": 2}
    assert prices(match) == {"o0": 12, "o1": 5, "o2": -7}
    assert next(fill.legs for fill in match.fills if fill.order == "o2") == (12, 5)


@both_lots
def test_buying_a_package_is_selling_its_opposite(terms):
    match = Clearer().clear(book("buy 1 C(X, 90) - P(X, 90) @ 4", "buy 1 P(X, 90) - C(X, 90) @ -2"), terms)
    assert prices(match) == {"o0": 3, "o1": -3}


@both_lots
def test_a_package_of_an_index_option_and_its_stocks_fills_against_chains(terms):
    """Its put on ten is covered by ten puts at 2, less the two that it sells to the exchange."""
    legs = [(portfolio_put(10, 90), 1), *((Contract("put", f"S{i}", 90, EXPIRY), -1) for i in range(2))]
    market = market_of(
        [
            *chains(10),
            *(replace(o, id=f"2 {o.id}") for o in chains(10)),
            Order.parse("mine", "buy", Package(legs), 2, 17),
        ]
    )
    match = Clearer().clear(market, terms)
    assert (quantities(match)["mine"], float(match.surplus)) == (2, pytest.approx(2 * (17 - 8 * 2)))


@pytest.mark.parametrize("share", ["0.5", "1"])
def test_the_exchanges_share_goes_into_the_legs(share):
    match = Clearer().clear(
        book(*LEGS, "buy 1 C(X, 90) - C(X, 100) @ 9"), replace(WHOLE, exchange_share=Decimal(share))
    )
    paid = prices(match)
    assert paid["o2"] + paid["o1"] - paid["o0"] == 2 * Decimal(share)


def test_a_protection_limits_the_legs_that_cover_a_package():
    market = replace(
        book(*LEGS, "buy 4 C(X, 90) - C(X, 100) @ 9"), allowances=(Allowance(("o0", "o1"), Decimal(4)),)
    )
    traded = quantities(Clearer().clear(market, WHOLE))
    assert traded["o2"] >= 2
    assert traded["o0"] + traded.get("o1", 0) <= 4


def test_an_accounts_package_does_not_trade_with_its_own_legs():
    market = replace(book(*LEGS, "buy 1 C(X, 90) - C(X, 100) @ 9"), owners=(("o0", "o1", "o2"),))
    proposal = Clearer().propose(market, WHOLE)
    assert (proposal.fills, proposal.self_trades) == ((), ("o0",))


@pytest.mark.parametrize(
    "legs",
    [(), (Decimal(13),), (Decimal(13), Decimal(5)), (Decimal(6), Decimal(-1)), (Decimal(13), Decimal(6))],
)
def test_leg_prices_that_are_missing_negative_or_not_the_auctions_are_refused(legs):
    market, terms = book(*LEGS, "buy 1 C(X, 90) - C(X, 100) @ 7"), WHOLE
    proposal = Clearer().propose(market, terms)
    fills = tuple(replace(fill, legs=legs) if fill.legs else fill for fill in proposal.fills)
    assert len(fills) == 3
    with pytest.raises(Unsound):
        check(replace(proposal, fills=fills), {order.id: order for order in market.orders}, terms)


def random_market(seed, assets, count, most):
    coins, orders = random.Random(seed), []
    contracts = list(dict.fromkeys(random_contract(coins, assets, (1, 1, 2)) for _ in range(5)))
    for number in range(count):
        legs = coins.sample(contracts, min(coins.choice([1, 1, 2, 2, 3]), len(contracts)))
        ratios = [coins.choice([-1, 1]), *(coins.choice([-2, -1, 1, 3]) for _ in legs[1:])]
        contract = Package(zip(legs, ratios, strict=True)) if len(legs) > 1 else legs[0]
        at_ten = dict.fromkeys(contract.underlyings, Decimal(10))
        price = int(contract.payoff(at_ten)) + 2 * sum(r for _, r in contract.legs) + coins.randint(-4, 4)
        price = price if len(legs) > 1 else max(price, 1)
        orders.append(
            Order.parse(f"o{number}", coins.choice(list(Side)), contract, coins.randint(1, most), price)
        )
    return market_of(orders)


@pytest.mark.parametrize("seed", range(40))
def test_fractions_agree_with_the_naive_solver(seed):
    market, rule = random_market(seed, 1 + seed % 4 // 3, 7, 4), list(OffsetRule)[seed % 2]
    best = naive.best_surplus(market.orders, rule is OffsetRule.FREE)
    match = Clearer().clear(market, Terms(offset=rule))
    assert cannot_lose(market, match)
    assert float(match.surplus) == pytest.approx(float(best), abs=1e-3)
    assert best <= match.bound + Decimal("1e-6")


@pytest.mark.parametrize("seed", range(40))
def test_whole_lots_agree_with_trying_every_fill(seed):
    market = random_market(seed, 1 + seed % 4 // 3, 6, 2)
    terms = replace(WHOLE, offset=list(OffsetRule)[seed % 2])
    best, match = naive.best_in_whole_lots(market.orders, terms), Clearer().clear(market, terms)
    assert cannot_lose(market, match)
    assert match.surplus <= best
    assert float(match.surplus) == pytest.approx(float(best)) or match.status is Status.DEADLINE


@both_lots
def test_a_package_is_quoted_from_its_legs_and_tightens_their_quotes(terms):
    spread, call = (Contract.parse(text, EXPIRY) for text in ("C(X, 90) - C(X, 100)", "C(X, 90)"))
    market = book(*LEGS, "buy 5 C(X, 90) @ 11", "sell 5 C(X, 100) @ 6")
    quote, opposite = Clearer().quote(market, [spread, spread.opposite], Decimal(2), terms)
    assert (quote.bid, quote.ask, opposite.bid, opposite.ask) == (11 - 6, 12 - 5, 5 - 12, 6 - 11)
    resting = market_of([*market.orders, Order.parse("spread", "sell", spread, 2, "5.5")])
    assert Clearer().quote(resting, [call], Decimal(2), terms)[0].ask == Decimal("5.5") + 6


@both_lots
@pytest.mark.parametrize("seed", range(12))
def test_an_order_at_a_packages_quote_trades(seed, terms):
    clearer, size = Clearer(), Decimal(1 + seed % 2)
    everything = random_market(seed, 1 + seed % 4 // 3, 9, 4)
    package = next(order.contract for order in everything.orders if isinstance(order.contract, Package))
    market = clearer.remainder(everything, terms)
    for in_full in (False, True):
        (quote,) = clearer.quote(market, [package], size, terms, in_full=in_full)
        for side, price in ((Side.BUY, quote.ask), (Side.SELL, quote.bid)):
            if price is not None:
                trial = replace(market, orders=(*market.orders, Order("mine", side, package, size, price)))
                filled = quantities(Clearer().clear(trial, terms))["mine"]
                assert filled == size if in_full else filled > 0


def test_a_vertical_keeps_a_quote_that_trades_among_many_resting_bids():
    orders = [
        replace(o, quantity=Decimal(10)) for k in range(70, 131) for o in _model_series("X", 100, 0.2, k)
    ]
    (market,), clearer, coins = split_markets(orders), Clearer(), random.Random(1)
    for strike in range(70, 94, 2):
        vertical = Contract.parse(f"C(X, {strike}) - C(X, {strike + coins.randint(1, 2)})", market.expiry)
        (quote,) = clearer.quote(market, [vertical], Decimal(1), WHOLE)
        assert quote.bid <= quote.ask
        bid = Order(f"p{strike}", Side.BUY, vertical, Decimal(1), quote.ask)
        if strike > 88:
            assert (
                quantities(clearer.clear(replace(market, orders=(*market.orders, bid)), WHOLE))[bid.id] == 1
            )
        resting = replace(bid, price=max(quote.bid, quote.ask - Decimal("0.05")))
        market = clearer.remainder(replace(market, orders=(*market.orders, resting)), WHOLE)
