import math
from datetime import date
from decimal import Decimal
from itertools import islice
from random import Random

import pytest
from msgspec.structs import replace

from combex.clearing import Clearer
from combex.market.order import Market, Order, Side
from combex.market.rejection import Rejected
from combex.market.terms import Terms
from combex.study.calibration import calibrate, choose_assets, model_orders
from combex.study.generator import drafts, ring, synthetic_market
from combex.study.sweeps import Plan, Sweep, Trial, run_sweeps, summary
from tests.clearing.books import book


@pytest.fixture(scope="module")
def chains():
    return calibrate([o for o in model_orders() if o.contract.underlyings[0] <= "M05"], Terms())


@pytest.mark.parametrize("terms", [Terms(), Terms(rate=Decimal("0.05"), as_of=date(2030, 1, 1))])
def test_prices_before_noise_are_the_exchanges_own_quotes_on_deep_chains(terms):
    pair = calibrate([o for o in model_orders() if o.contract.underlyings[0] in ("M01", "M20")], terms)
    deep = tuple(replace(order, quantity=Decimal(1000)) for chain in pair for order in chain.orders)
    market, clearer = Market(pair[0].expiry, ("M01", "M20"), deep), Clearer()
    drawn = list(islice(drafts(pair, Random(1), terms, None), 10))
    assert {draft.side for draft in drawn} == set(Side)
    for draft in drawn:
        (quote,) = clearer.quote(market, [draft.contract], Decimal(1), terms)
        assert draft.price == pytest.approx(
            float(quote.bid if draft.side is Side.BUY else quote.ask), abs=2e-3
        )


def test_weights_are_small_and_coprime_and_strikes_are_sums_of_listed_ones(chains):
    strikes = {chain.ticker: chain.strikes for chain in chains}
    for order in synthetic_market(chains, 40, 0.1, Random(2), Terms()).orders:
        (one, a), (two, b) = order.contract.weights
        assert math.gcd(int(a), int(b)) == 1
        assert max(abs(a), abs(b)) <= 9
        assert order.contract.strike in {a * k + b * m for k in strikes[one] for m in strikes[two]}


def test_noise_moves_each_limit_towards_the_other_side_by_at_most_its_share(chains):
    calm, noisy = (synthetic_market(chains, 30, noise, Random(3), Terms()).orders for noise in (0, 0.125))
    assert [order.contract for order in calm] == [order.contract for order in noisy]
    moves = [(a.side.sign * (b.price - a.price), a.price) for a, b in zip(calm, noisy, strict=True)]
    assert all(0 <= move <= price / 8 + Decimal("0.011") for move, price in moves)
    assert any(move > price / 16 for move, price in moves)


def test_listed_pairs_are_as_many_as_the_assets_and_no_other_pair_trades(chains):
    market = synthetic_market(chains, 40, 0.1, Random(4), Terms(), ring(chains))
    pairs = {order.contract.underlyings for order in market.orders}
    assert pairs == {("M01", "M02"), ("M02", "M03"), ("M03", "M04"), ("M04", "M05"), ("M01", "M05")}


def test_one_chain_serves_as_any_number_of_assets(chains):
    assets = choose_assets(chains[:1], 3, Random(1))
    assert synthetic_market(assets, 5, 0, Random(1), Terms()).underlyings == ("M01", "M01_2", "M01_3")


def test_calibration_drops_the_orders_that_would_trade():
    lines = ("buy 5 C(X,100) 12", "sell 1 C(X,100) 10", "sell 1 C(X,90) 30", "buy 1 C(X,110) 1")
    (chain,) = calibrate(book(*lines).orders, Terms())
    assert [order.id for order in chain.orders] == ["o3", "o4"]


def test_chains_too_cheap_for_any_order_are_refused_rather_than_drawn_from_for_ever():
    orders = [
        Order.parse(f"o{k}", "sell", f"C(X, 0.0000{k}, 2030-06-21)", 1, f"0.00000{3 - k}") for k in (1, 2)
    ]
    with pytest.raises(Rejected, match="under a cent"):
        synthetic_market(choose_assets(calibrate(orders, Terms()), 2, Random(1)), 1, 0, Random(1), Terms())


def test_more_noise_more_orders_and_larger_batches_never_lower_the_surplus(chains):
    """Each point keeps the last one's orders or betters them, and a sum of safe matches is a safe match."""
    plan = Plan(
        assets=2,
        orders=24,
        noise=0.25,
        noises=(0.1, 0.25, 0.5),
        order_counts=(8, 24, 32),
        asset_counts=(3,),
        batches=(1, 24),
    )
    trials = run_sweeps(chains, plan, 1, 1, Terms())
    for sweep in (Sweep.NOISE, Sweep.ORDERS, Sweep.BATCH):
        surpluses = [trial.surplus for trial in trials if trial.sweep is sweep]
        assert surpluses == sorted(surpluses)
        assert surpluses[0] < surpluses[-1]
    again = run_sweeps(chains, plan, 1, 1, Terms())
    assert [trial.surplus for trial in again] == [trial.surplus for trial in trials]


def test_a_point_has_the_mean_and_standard_error_of_its_markets():
    (row,) = summary(
        [Trial(Sweep.ORDERS, 50, n, surplus, 1, 1, n == 1) for n, surplus in ((1, 1), (2, 5))]
    ).rows
    assert (row["markets"], row["optimal"], row["surplus"]) == (2, 1, 3)
    assert row["surplus_error"] == pytest.approx(2)
