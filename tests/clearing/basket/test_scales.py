from decimal import Decimal

import numpy as np
import pytest
from msgspec.structs import replace

from combex.clearing import Clearer
from combex.clearing.basket.model.position import NetPosition
from combex.clearing.basket.model.problem import Problem
from combex.clearing.basket.proof.oracle import Oracle
from combex.clearing.columns import merge_orders
from combex.clearing.deadline import Deadline
from combex.market.contract import Contract
from combex.market.match import Fill, Proof
from combex.market.order import Order, Side
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.basket.books import book, clear, market_of, quantities, random_market


@pytest.mark.parametrize("scales", [(1e-10,) * 3, (1e13,) * 3, (1e-10, 10, 1e9)])
@pytest.mark.parametrize("seed", [1, 2, 5])
def test_absurd_scales_cannot_make_the_oracle_pass_a_loss(scales, seed):
    market, terms = random_market(seed, 3, 9), Terms(lot=Decimal(1))
    orders = [
        replace(order, side=Side.BUY if number < 2 else Side.SELL)
        for number, order in enumerate(market.orders)
    ]
    columns = merge_orders(orders, terms.lot)
    problem = Problem(columns, market.underlyings, terms, Decimal(1), np.array(scales))
    position = NetPosition(problem, {index: column.lots for index, column in enumerate(columns)})
    oracle = Oracle(position, 1e9, 0.0)
    proven = oracle.prove(problem.origin().points, Deadline(60)).proven
    worst = naive.worst_case(orders, [Fill(order.id, order.quantity, order.price) for order in orders])
    assert proven is None or (worst is not None and worst <= proven.offset)


@pytest.mark.parametrize("strike", [0, 10**11])
def test_a_crowd_of_worthless_bids_takes_no_surplus_away(strike):
    """One more order can only add to the best surplus."""
    market = random_market(3, 4, 40)
    weights = dict.fromkeys(market.underlyings, 1)
    junk = [
        Order.parse(
            f"j{n}",
            "buy",
            Contract("call", weights | {market.underlyings[0]: n}, strike, market.expiry),
            1,
            "1e-9",
        )
        for n in range(1, 200)
    ]
    alone = Clearer().clear(market, Terms())
    crowded = Clearer().clear(replace(market, orders=(*market.orders, *junk)), Terms())
    assert alone.surplus > 1
    assert crowded.surplus > alone.surplus - Decimal("0.01")


def twins(weight):
    """A bid and an ask on seven assets, too many to list, that differ only in the bid's weight on B."""
    rest = " + ".join(f"100000000000 S{index}" for index in range(5))
    return book(
        f"buy 10000000000 C(100000000000 A - {weight} B + {rest}, 0) @ 2",
        f"sell 10000000000 C(100000000000 A - 100000000000 B + {rest}, 0) @ 1",
    )


@pytest.mark.parametrize("rule", OffsetRule)
def test_a_vast_position_cannot_hide_a_loss_under_the_tolerance(rule):
    """Where A is above B, the two fills together would owe 1,000 units of B."""
    assert not clear(twins("99999999999.9999999"), Terms(offset=rule)).fills


@pytest.mark.parametrize("rule", OffsetRule)
def test_a_vast_position_that_is_safe_trades_with_an_exact_proof(rule):
    match = clear(twins("100000000000.0000001"), Terms(offset=rule))
    assert (match.surplus, match.offset, match.proof) == (10**10, 0, Proof.EXACT)


def test_a_vast_sale_that_is_refused_does_not_stop_other_orders_from_trading():
    crossed = book("buy 1 C(S0 + S1, 10) @ 12", "sell 1 C(S0 + S1, 10) @ 10").orders
    vast = [replace(order, id=f"vast-{order.id}") for order in twins("99999999999.9999999").orders]
    assert quantities(clear(market_of([*crossed, *vast]))) == {"o0": 1, "o1": 1}
