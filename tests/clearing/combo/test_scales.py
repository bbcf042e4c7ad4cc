from decimal import Decimal

import numpy as np
import pytest
from msgspec.structs import replace

from combex.clearing import Clearer
from combex.clearing.columns import merge_orders
from combex.clearing.combo.clock import Clock
from combex.clearing.combo.master import Solution
from combex.clearing.combo.oracle import Oracle
from combex.clearing.combo.position import Position
from combex.clearing.combo.problem import Problem
from combex.market.contract import Contract
from combex.market.match import Fill
from combex.market.order import Order, Side
from combex.market.terms import Terms
from tests.clearing import naive
from tests.clearing.combo.books import random_market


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
    position = Position(problem, {index: column.lots for index, column in enumerate(columns)})
    oracle = Oracle(position, Solution(problem.capacities, 1e9, problem.origin()), 0.0)
    proven = oracle.prove(problem.origin().points, Clock(60)).proven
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
