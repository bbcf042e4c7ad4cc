import random
from datetime import timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from combex.clearing import Clearer, deadline
from combex.clearing.basket import BasketMarket
from combex.clearing.basket.hedge import auction, lots
from combex.files import read_orders
from combex.market.contract import Contract
from combex.market.match import Status
from combex.market.order import Order, Side, split_markets
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.basket.books import EXPIRY, book, cannot_lose, clear, market_of, quantities, random_market

PUT_ASKS = {80: 1, 90: 2, 100: 5, 110: 12}
FINE, WHOLE = Decimal("0.000001"), Decimal(1)


@pytest.fixture
def hedge_first(monkeypatch):
    monkeypatch.setattr(BasketMarket, "_hedge_leads", lambda self, market: True)


@pytest.fixture
def only_the_hedge(hedge_first, monkeypatch):
    monkeypatch.setattr(BasketMarket, "_search_follows", lambda self, market: False)


def chains(assets):
    """Every asset has the same puts and, by parity at 100, calls. Bids are half a unit under the asks."""
    orders = []
    for ticker in (f"S{index}" for index in range(assets)):
        for strike, put in PUT_ASKS.items():
            for kind, ask in (("put", put), ("call", put + 100 - strike)):
                contract = Contract(kind, ticker, strike, EXPIRY)
                orders.append(Order.parse(f"ask {contract}", "sell", contract, 5, ask))
                orders.append(Order.parse(f"bid {contract}", "buy", contract, 5, ask - 0.5))
    return orders


def portfolio_put(assets, strike_each):
    return Contract("put", {f"S{index}": 1 for index in range(assets)}, assets * strike_each, EXPIRY)


@pytest.mark.parametrize(
    ("assets", "rule"), [(3, OffsetRule.FREE), (70, OffsetRule.ZERO), (500, OffsetRule.FREE)]
)
def test_a_put_on_a_whole_portfolio_is_covered_by_a_put_on_each_asset(assets, rule):
    bid = Order.parse("portfolio", "buy", portfolio_put(assets, 90), 1, 3 * assets)
    match = clear(market_of([bid, *chains(assets)]), Terms(offset=rule))
    assert match.status is Status.OPTIMAL
    assert float(match.surplus) == pytest.approx((3 - PUT_ASKS[90]) * assets)
    assert quantities(match)["portfolio"] == 1


def test_a_portfolio_put_is_quoted_at_the_cost_of_its_cover():
    (quote,) = BasketMarket().quote(market_of(chains(30)), [portfolio_put(30, 95)], Decimal(2), Terms())
    assert float(quote.ask) == pytest.approx(30 * (PUT_ASKS[90] + PUT_ASKS[100]) / 2)


def test_a_wide_basket_is_covered_by_baskets_on_its_halves():
    def put(first, last, strike):
        return Contract("put", {f"S{index}": 1 for index in range(first, last)}, strike, EXPIRY)

    asks = [Order.parse(f"half {first}", "sell", put(first, first + 100, 50), 1, 5) for first in (0, 100)]
    match = clear(market_of([Order.parse("whole", "buy", put(0, 200, 100), 1, 12), *asks]))
    assert quantities(match) == {"whole": 1, "half 0": 1, "half 100": 1}
    assert 0 <= match.offset < Decimal("0.001")


@pytest.mark.parametrize("lot", [FINE, WHOLE])
@pytest.mark.parametrize("seed", range(16))
def test_a_hedge_is_safe_and_its_bound_true(seed, lot, only_the_hedge):
    market, rule = random_market(seed, 2 + seed % 4 // 3, 10, (1, 1, 2, 3)), list(OffsetRule)[seed % 2]
    best = naive.best_surplus(market.orders, rule is OffsetRule.FREE)
    match = clear(market, Terms(offset=rule, lot=lot))
    assert cannot_lose(market, match)
    assert match.surplus <= best <= match.bound + Decimal("1e-6")
    if match.status is Status.OPTIMAL and lot == FINE:
        assert float(match.surplus) == pytest.approx(float(best), abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_no_match_is_lost_where_the_hedge_goes_first(seed, hedge_first):
    market = random_market(100 + seed, 2 + seed % 4 // 3, 10, (1, 1, 2, 3))
    assert float(clear(market).surplus) == pytest.approx(
        float(naive.best_surplus(market.orders, True)), abs=1e-3
    )


def noisy_chain(coins, weights, unit=1):
    """Options on a level near 100, at prices so rough that some cross."""
    orders = []
    for _ in range(8):
        kind, strike, times = (
            coins.choice(["call", "put"]),
            coins.randrange(80, 125, 5),
            coins.choice([1, 1, 2]),
        )
        contract = Contract(kind, {t: w * times for t, w in weights.items()}, strike * times, EXPIRY)
        price = times * (max(contract.sign * (100 - strike), 0) + coins.randint(1, 9))
        side = coins.choice(["buy", "sell"])
        orders.append(Order.parse(f"o{coins.getrandbits(40)}", side, contract, coins.randint(1, 5), price))
    return orders


def on_one_asset(order, weights):
    ticker, weight = order.contract.weights[0]
    level = Contract(order.contract.type, {"X": weight / weights[ticker]}, order.contract.strike, EXPIRY)
    return replace(order, contract=level)


@pytest.mark.parametrize("seconds", [0.3, 1])
@pytest.mark.parametrize(
    ("seed", "assets", "baskets"), [(0, 3, 1), (1, 6, 2), (2, 12, 4), (3, 8, 20), (4, 40, 1)]
)
def test_joining_markets_never_makes_the_match_worse(seed, assets, baskets, seconds):
    coins, tickers = random.Random(seed), [f"S{index}" for index in range(assets)]
    levels = [{ticker: 1} for ticker in tickers]
    levels += [
        {t: coins.randint(1, 9) for t in coins.sample(tickers, coins.randint(2, assets))}
        for _ in range(baskets)
    ]
    books = [noisy_chain(coins, weights) for weights in levels]
    alone = sum(
        naive.best_surplus([on_one_asset(order, weights) for order in orders], True)
        for orders, weights in zip(books, levels, strict=True)
    )
    joined = market_of([order for orders in books for order in orders])
    match = clear(joined, Terms(deadline_seconds=seconds))
    assert alone > 0
    assert match.surplus >= alone - 0.01


@pytest.mark.parametrize("lot", [FINE, WHOLE])
def test_options_on_multiples_of_one_basket_match_as_a_chain(lot):
    bid = Order.parse("bid", "buy", Contract("put", {f"S{i}": 2 for i in range(200)}, 30_000, EXPIRY), 1, 22)
    ask = Order.parse("ask", "sell", portfolio_put(200, 76), 5, 10)
    assert quantities(clear(market_of([bid, ask]), Terms(lot=lot, offset=OffsetRule.ZERO)))["bid"] == 1


@pytest.mark.parametrize("lot", [FINE, WHOLE])
def test_a_spread_between_baskets_is_covered_by_calls_on_one_and_puts_on_the_other(lot):
    """Each pair is covered by a call and a put at 100, for 5 each. No other strikes cost less."""
    weights = {f"S{index}": (-1) ** index for index in range(10)}
    bid = Order.parse("spread", "buy", Contract("call", weights, 0, EXPIRY), 2, 53)
    match = clear(market_of([bid, *chains(10)]), Terms(lot=lot))
    assert quantities(match)["spread"] == 2
    assert float(match.surplus) == pytest.approx(2 * (53 - 50))


@pytest.mark.parametrize("lot", [FINE, WHOLE])
@pytest.mark.parametrize("seed", range(6))
def test_an_order_at_a_hedged_quote_trades(seed, lot):
    coins, size, terms = random.Random(seed), Decimal(1 + seed % 3), Terms(lot=lot)
    weights = {
        f"S{index}": coins.choice([1, 1, 2, Decimal("0.5"), -1 if seed % 2 else 1]) for index in range(6)
    }
    weights["S0"] = 3
    kind, strike = coins.choice(["call", "put"]), 100 * sum(weights.values()) + coins.randint(-60, 60)
    market, contract = (
        market_of([replace(o, quantity=Decimal(20)) for o in chains(6)]),
        Contract(kind, weights, strike, EXPIRY),
    )
    (quote,) = Clearer().quote(market, [contract], size, terms)
    (whole,) = Clearer().quote(market, [contract], size, terms, in_full=True)
    assert quote.ask
    for side, price, limit in ((Side.BUY, quote.ask, whole.ask), (Side.SELL, quote.bid, whole.bid)):
        if price:
            orders = [Order("mine", side, contract, size, each) for each in (price, limit)]
            fills = [quantities(clear(market_of([*market.orders, order]), terms)) for order in orders]
            assert fills[0]["mine"] > 0
            assert fills[1]["mine"] == size


def test_a_warm_quote_follows_a_requoted_chain():
    clearer, market, put = Clearer(), market_of(chains(10)), portfolio_put(10, 90)
    dearer = [replace(o, price=o.price + 1) if o.id.startswith("ask P(S3,") else o for o in market.orders]
    dearer = [order for order in dearer if not order.id.startswith("ask C(S3,")]
    asks = [clearer.quote(each, [put], WHOLE, Terms())[0].ask for each in (market, market_of(dearer), market)]
    assert [float(ask) for ask in asks] == pytest.approx([20, 21, 20])


@pytest.mark.parametrize(
    ("name", "surplus"),
    [
        ("vertical-30", 3.090246),
        ("butterfly-30", 2),
        ("index-chain-30", 67.780528),
        ("three-baskets", 51.165694),
    ],
)
def test_an_index_trades_against_real_chains(name, surplus, market_data):
    orders = read_orders([market_data / "books" / "index" / f"{name}.csv"]).orders
    match = Clearer().clear(max(split_markets(orders), key=lambda market: len(market.orders)), Terms())
    assert 0.99 * surplus <= match.surplus <= match.bound < 200


def test_a_whole_cover_is_cut_at_listed_strikes_where_fractions_would_cut_between(only_the_hedge):
    """Half each of A's calls and B's 72.5 cost 7.125. A's 110 and B's 70 cost 7.14. No other pair pays."""
    asks = {"C(A, 105)": "6.27", "C(A, 110)": "3.76", "C(B, 70)": "3.38", "C(B, 72.5)": "2.11"}
    market = book(*(f"sell 9 {name} @ {ask}" for name, ask in asks.items()), "buy 1 C(A + B, 180) @ 7.2")
    match = clear(market, Terms(lot=WHOLE, rate=Decimal("0.04"), as_of=EXPIRY - timedelta(51)))
    assert quantities(match) == {"o1": 1, "o2": 1, "o4": 1}


def test_a_whole_cover_moves_off_a_strike_that_is_cheap_only_in_fractions(only_the_hedge):
    """Half each of A's 130 and 140 cost 3.35, and its 135 costs 5. Only A's 140 and B's 120 pay."""
    asks = {"A, 130": "6", "A, 135": "5", "A, 140": "0.7", "B, 120": "5", "B, 125": "1.5"}
    market = book(*(f"sell 9 C({name}) @ {ask}" for name, ask in asks.items()), "buy 1 C(A + B, 260) @ 6.2")
    assert quantities(clear(market, Terms(lot=WHOLE))) == {"o2": 1, "o3": 1, "o5": 1}


@pytest.mark.parametrize("underlying", ["A + B", "A"])
@pytest.mark.parametrize("rule", OffsetRule)
def test_the_bound_is_true_when_time_runs_out_before_any_lp(underlying, rule, only_the_hedge):
    """The two asks pay at least 100, so with a free offset they gain 98 with no bid at all."""
    lines = [f"sell 1 C({underlying}, 100) @ 1", f"sell 1 P({underlying}, 200) @ 1"]
    market = book(*lines, "buy 1 C(B, 5) @ 3", "sell 1 C(B, 5) @ 2")
    match = clear(market, Terms(offset=rule, deadline_seconds=1e-9))
    assert match.status is Status.DEADLINE
    assert match.bound >= (99 if rule is OffsetRule.FREE else 1)


def test_no_more_is_tried_once_time_is_up_and_a_match_is_in_hand(only_the_hedge, monkeypatch):
    """Time runs out as the first plan is rounded. On hundreds of assets, each further try takes as long."""
    now, late, round_plan = [0.0], [], lots.round_plan
    monkeypatch.setattr(deadline, "perf_counter", lambda: now[-1])
    monkeypatch.setattr(lots, "round_plan", lambda *given: now.append(1000.0) or round_plan(*given))
    for module, name in ((lots, "_dive"), (auction, "HedgeCovers")):
        step = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, step=step: late.append(now[-1] > 0) or step(*given))
    asks = ["sell 1 C(A, 100) @ 4", "sell 1 C(B, 50) @ 5"]
    market = book(*asks, "buy 1 C(A + B, 150) @ 12", "buy 1 C(A + B, 160) @ 1")
    assert quantities(clear(market, Terms(lot=WHOLE))) == {"o0": 1, "o1": 1, "o2": 1}
    assert late == [False]
