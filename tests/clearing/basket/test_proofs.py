import random
from decimal import Decimal
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from combex.clearing.basket.proof import milp
from combex.clearing.basket.proof.branching import Tree
from combex.clearing.basket.proof.exercises import worst_exercise
from combex.clearing.basket.proof.relaxation import relax
from combex.clearing.basket.proof.vertices import worst_case
from combex.clearing.deadline import Deadline
from combex.market.match import Fill
from combex.market.order import Order
from tests.clearing import naive
from tests.clearing.basket.books import random_contract

GRAPHS = {
    "triangle": ([(0, 1), (1, 2), (0, 2)], 2),
    "star": ([(0, 1), (0, 2), (0, 3), (0, 4)], 1),
    "five-cycle": ([(0, 1), (1, 2), (2, 3), (3, 4), (0, 4)], 3),
    "complete": (list(combinations(range(5), 2)), 4),
    "two rows of three": ([(a, b) for a in range(3) for b in range(3, 6)], 3),
}


def by_tree(kinks, fills, offset):
    gross = np.abs(fills).sum()
    relaxation = relax(kinks, fills / gross, offset / gross)
    return next(Tree(relaxation, kinks.shape[1]).losses(relaxation, Deadline(60)), None)


def by_scip(kinks, fills, offset):
    return milp.find_loss(kinks, fills, offset, np.ones(kinks.shape[1] - 1), Deadline(60))


def scaled(kinks, fills):
    sizes = np.abs(np.array(kinks, float)).max(axis=1)
    return np.array(kinks, float) / sizes[:, None], np.array(fills) * sizes


def vertex_cover_position(edges):
    """The paper's Theorem 2. Its worst case is the number of edges less the size of the smallest cover."""
    *units, cash = np.eye(max(map(max, edges)) + 2)
    big, bigger, options = 10 * len(edges), 100 * len(edges), []
    for unit in units:
        options += [(big * (2 * unit - cash), 1), (big * unit, -1), (bigger * (unit - cash), -1), (unit, -1)]
    for first, second in edges:
        options += [(units[first] + units[second], 1), (units[first] + units[second] - cash, -1)]
    return scaled(*zip(*options, strict=True))


def random_position(seed):
    """Up to four options sold and more bought, with a worst case from the naive solver."""
    coins, assets = random.Random(seed), 2 + seed % 2
    sides = ["buy"] * coins.randint(1, 4) + ["sell"] * 6
    orders = [
        Order.parse(f"o{number}", side, random_contract(coins, assets, (1, 2, 2, 3)), coins.randint(1, 5), 1)
        for number, side in enumerate(sides)
    ]
    tickers = [f"S{index}" for index in range(assets)]
    kinks = [[int(entry) for entry in naive.plane(order.contract, tickers)] for order in orders]
    worst = naive.worst_case(orders, [Fill(order.id, order.quantity, Decimal(1)) for order in orders])
    return kinks, [order.side.sign * int(order.quantity) for order in orders], worst


@pytest.mark.parametrize("oracle", [by_tree, by_scip])
@pytest.mark.parametrize("graph", GRAPHS)
def test_the_oracle_decides_vertex_cover(oracle, graph):
    edges, smallest = GRAPHS[graph]
    kinks, fills = vertex_cover_position(edges)
    assert oracle(kinks, fills, len(edges) - smallest - 0.5) is not None
    assert oracle(kinks, fills, len(edges) - (smallest - 1) - 0.5) is None


@pytest.mark.parametrize("seed", range(30))
def test_every_proof_finds_the_naive_worst_case(seed):
    kinks, fills, worst = random_position(seed)
    assert worst_case(kinks, fills, Deadline(60)).liability == worst
    assert worst_exercise(kinks, fills, Deadline(60)).liability == worst
    kinks, fills = scaled(kinks, fills)
    for oracle in (by_tree, by_scip):
        too_little = 1e4 if worst is None else float(worst) - 1e-3
        loss = oracle(kinks, fills, too_little)
        assert np.maximum(kinks @ loss, 0) @ fills > too_little * loss[-1]
        assert worst is None or oracle(kinks, fills, float(worst)) is None


@pytest.mark.parametrize("exactly", [worst_case, worst_exercise])
def test_an_exact_proof_sees_a_slope_that_floats_cannot(exactly):
    huge = 10**20
    assert exactly([[huge + 1, huge, 0], [huge, huge, 0]], [1, -1], Deadline(60)).liability is None
    assert exactly([[huge, huge, 1], [huge, huge, 0]], [1, -1], Deadline(60)).liability == Fraction(1)
