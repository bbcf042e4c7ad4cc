import math
import random
from contextlib import suppress
from decimal import Context, Decimal
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from combex.certificate.checker import verify
from combex.clearing.basket.model.position import NetPosition
from combex.clearing.basket.model.problem import Problem
from combex.clearing.basket.proof import branching, milp, prover, writing
from combex.clearing.basket.proof import oracle as oracle_module
from combex.clearing.basket.proof.branching import Tree
from combex.clearing.basket.proof.prover import prove_any_offset
from combex.clearing.basket.proof.relaxation import relax
from combex.clearing.certifying import write_certificate
from combex.clearing.columns import merge_orders
from combex.clearing.deadline import Deadline, OutOfTime
from combex.market.contract import Contract
from combex.market.match import Fill
from combex.market.order import Order
from combex.market.terms import Terms
from tests.clearing import naive
from tests.clearing.basket.books import EXPIRY, market_of, random_contract

GRAPHS = {
    "triangle": ([(0, 1), (1, 2), (0, 2)], 2),
    "star": ([(0, 1), (0, 2), (0, 3), (0, 4)], 1),
    "five-cycle": ([(0, 1), (1, 2), (2, 3), (3, 4), (0, 4)], 3),
    "complete": (list(combinations(range(5), 2)), 4),
    "two rows of three": ([(a, b) for a in range(3) for b in range(3, 6)], 3),
}


def position_of(options):
    terms = Terms(lot=Decimal(1))
    orders = [
        Order.parse(f"o{n}", "buy" if sold > 0 else "sell", each, abs(sold), 1)
        for n, (each, sold) in enumerate(options)
    ]
    columns = merge_orders(orders, terms.lot)
    problem = Problem(columns, market_of(orders).underlyings, terms, Decimal(1))
    return orders, NetPosition(problem, {index: column.lots for index, column in enumerate(columns)})


def by_tree(position, offset):
    relaxed = relax(position.blocks, position.fills / position.gross, offset / position.gross)
    return next(Tree(relaxed[0], len(position.axes)).losses(*relaxed, Deadline(60)), None)


def by_scip(position, offset):
    return milp.find_loss(
        position.blocks, position.fills, offset, np.ones(len(position.axes) - 1), Deadline(60)
    )


def vertex_cover_position(edges):
    """The paper's Theorem 2. Its worst case is the number of edges less the size of the smallest cover."""
    big, bigger, options = 10 * len(edges), 100 * len(edges), []
    for name in {f"S{vertex}" for edge in edges for vertex in edge}:
        options += [(call(f"2 {name}", 1), big), (call(name, 0), -big - 1), (call(name, 1), -bigger)]
    for first, second in edges:
        options += [(call(f"S{first} + S{second}", 0), 1), (call(f"S{first} + S{second}", 1), -1)]
    return position_of(options)[1]


def call(underlying, strike):
    return Contract("call", underlying, strike, EXPIRY)


def random_position(seed):
    """Up to four options sold and more bought, with a worst case from the naive solver."""
    coins, assets = random.Random(seed), 2 + seed % 2
    signs = [1] * coins.randint(1, 4) + [-1] * 6
    options = [(random_contract(coins, assets, (1, 2, 2, 3)), sign * coins.randint(1, 5)) for sign in signs]
    orders, position = position_of(options)
    return position, naive.worst_case(
        orders, [Fill(order.id, order.quantity, Decimal(1)) for order in orders]
    )


@pytest.mark.parametrize("oracle", [by_tree, by_scip])
@pytest.mark.parametrize("graph", GRAPHS)
def test_the_oracle_decides_vertex_cover(oracle, graph):
    edges, smallest = GRAPHS[graph]
    position = vertex_cover_position(edges)
    assert oracle(position, (len(edges) - smallest - 0.5) / position.problem.money) is not None
    assert oracle(position, (len(edges) - smallest + 0.5) / position.problem.money) is None


@pytest.mark.parametrize("graph", GRAPHS)
def test_a_whole_number_worst_case_is_certified_exactly(graph):
    edges, smallest = GRAPHS[graph]
    proven = prove_any_offset(vertex_cover_position(edges), Deadline(60))
    assert verify(write_certificate(proven.parts)).worst == proven.offset == len(edges) - smallest


@pytest.mark.parametrize("seed", range(30))
def test_every_proof_finds_the_naive_worst_case(seed, each_proof):
    position, worst = random_position(seed)
    proven = prove_any_offset(position, Deadline(60))
    assert (proven is None) == (worst is None)
    assert worst is None or worst <= verify(
        write_certificate(proven.parts)
    ).worst <= proven.offset < worst + Fraction(1, 10**4)
    too_little = (1e4 if worst is None else float(worst) - 1e-3) / position.problem.money
    for oracle in (by_tree, by_scip):
        (loss,) = position.widen(oracle(position, too_little)[None])
        assert position.liability(loss) > too_little * loss[-1]
        assert worst is None or oracle(position, float(worst) / position.problem.money) is None


def test_a_proof_sees_a_slope_that_floats_cannot(each_proof):
    huge, hair = 10**11, Decimal("1e-9")
    options = [(call({"A": huge + hair, "B": huge}, 0), 1), (call({"A": huge, "B": huge}, 0), -1)]
    assert prove_any_offset(position_of(options)[1], Deadline(60)) is None


def test_scip_finds_the_loss_when_the_tree_loses_its_precision(monkeypatch):
    monkeypatch.setattr(Tree, "_explore", lambda *_: branching._FAILED)
    position, _ = random_position(3)
    monkeypatch.setattr(
        oracle_module, "local_search", lambda kinks, fills, offset, starts, *_: (starts, None)
    )
    found, real = [], milp.find_loss
    monkeypatch.setattr(milp, "find_loss", lambda *given: found.append(real(*given)) or found[-1])
    with suppress(OutOfTime):
        assert prove_any_offset(position, Deadline(60)) is None
    assert found[0] is not None


@pytest.mark.parametrize("seed", range(25))
def test_a_tight_leaf_is_made_exact_whatever_its_fractions(seed, monkeypatch):
    """On a grid of whole numbers, few tight leaves come out exact by rounding."""
    monkeypatch.setattr(prover, "separate", lambda legs: None)
    monkeypatch.setattr(writing, "_ROUND_DENOMINATORS", (1009, 1009))
    position, worst = random_position(2 * seed + 1)
    if worst is not None:
        goal = Decimal(math.ceil(worst * 10**18)).scaleb(-18, Context(prec=60))
        monkeypatch.setattr(oracle_module, "_goal", lambda *_: goal)
    proven = prove_any_offset(position, Deadline(60))
    assert (proven is None) == (worst is None)
    assert worst is None or worst <= verify(write_certificate(proven.parts)).worst <= proven.offset == goal
