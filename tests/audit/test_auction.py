import csv
import itertools
import math
import random
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest
from msgspec.structs import replace

from combex.audit import liability
from combex.audit.auction import FORMAT, AuctionRecord, verify
from combex.audit.discrepancy import Discrepancy
from combex.audit.liability import find_liability
from combex.clearing import Clearer
from combex.market.contract import Contract
from combex.market.match import Fill, Match, Proof, Scenario, Status
from combex.market.order import Order, split_markets
from combex.market.terms import OffsetRule, Terms
from tests.book.harness import EXPIRY

NOON = datetime(2030, 1, 1, 12, tzinfo=UTC)


def at_limits(*orders, offset=0, scenarios=(), **terms):
    """Every order filled in full at its limit."""
    orders = tuple(
        Order.parse(f"o{i}", side, Contract.parse(c, EXPIRY), 1, p) for i, (side, c, p) in enumerate(orders)
    )
    surplus = sum(order.side.sign * order.price for order in orders) - offset
    match = Match(
        fills=tuple(Fill(order.id, order.quantity, order.price) for order in orders),
        offset=Decimal(offset),
        surplus=surplus,
        bound=surplus,
        status=Status.OPTIMAL,
        proof=Proof.EXACT,
        scenarios=scenarios,
        seconds=0.0,
    )
    return AuctionRecord(
        FORMAT, "m", NOON, Terms(**{"exchange_share": Decimal(1)} | terms), orders, False, match
    )


def with_match(record, **fields):
    return replace(record, match=replace(record.match, **fields))


SPREAD = [("buy", "C(A, 100)", 15), ("sell", "C(A, 110)", 2)]
PAIR = [("buy", "C(A, 100)", 12), ("sell", "C(A, 100)", 10)]
WRONG = {
    "has no limit": at_limits(("buy", "C(A + B, 9)", 5), ("sell", "C(A, 1)", 1)),
    "more at expiry than its offset": at_limits(*SPREAD, offset=Decimal("9.999999999")),
    "does not cover": at_limits(*SPREAD, offset=14),
    "no offset above zero": replace(at_limits(*SPREAD, offset=10), terms=Terms(offset=OffsetRule.ZERO)),
    "two prices": at_limits(*PAIR, exchange_share=Decimal(0)),
    "whole lots": at_limits(*PAIR, lot=Decimal(2)),
    "surplus is not": with_match(at_limits(*PAIR), surplus=Decimal(3)),
    "filled twice": with_match(at_limits(*PAIR), fills=at_limits(*PAIR).match.fills * 2),
    "beyond its quantity": with_match(at_limits(*PAIR), fills=(Fill("o1", Decimal(2), Decimal(10)),)),
    "workable size": with_match(at_limits(*PAIR), offset=Decimal("-1e999999999")),
    "price below zero": at_limits(*PAIR, scenarios=(Scenario({"A": Decimal(-1)}, Decimal(1)),)),
}


@pytest.mark.parametrize(("complaint", "record"), WRONG.items(), ids=WRONG)
def test_a_match_that_breaks_a_rule_fails(complaint, record):
    with pytest.raises(Discrepancy, match=complaint):
        verify(record)


@pytest.mark.parametrize("weights", [[], ["0.001"], ["1000"], ["5", "-4"]])
def test_no_choice_of_weights_hides_a_better_match(weights):
    """Selling the put at 60 against an offset of 50 brings 10 more than the pair does."""
    scenarios = tuple(Scenario({"A": Decimal(111 * i)}, Decimal(weight)) for i, weight in enumerate(weights))
    record = at_limits(*PAIR, ("buy", "P(A, 50)", 60), scenarios=scenarios)
    assert verify(with_match(record, fills=record.match.fills[:2], surplus=Decimal(2))).gap >= 10


@pytest.mark.parametrize("offset", OffsetRule)
def test_the_clearers_matches_of_the_small_books_are_shown_to_be_safe_and_best(small_books, offset):
    verdicts = []
    for path in sorted(small_books.glob("*.csv")):
        orders = [
            Order.parse(
                row["id"],
                row["side"],
                Contract(row["type"], row["underlying"], row["strike"], row["expiry"]),
                row["quantity"],
                row["price"],
            )
            for row in csv.DictReader(path.read_text().splitlines())
        ]
        for market in split_markets(orders):
            match = Clearer().clear(market, Terms(offset=offset))
            record = AuctionRecord(FORMAT, path.name, NOON, Terms(offset=offset), market.orders, False, match)
            verdicts += [verify(record)] if match.fills else []
    assert len(verdicts) >= 4
    assert all(verdict.worst_case_proved and verdict.best for verdict in verdicts)


def by_every_vertex(sold, assets):
    """In floats, and over the kinks of every option, in a box that is then made larger."""
    kinks = np.array([[c.sign * float(dict(c.weights).get(name, 0)) for name in assets] for c in sold])
    strikes = np.array([c.sign * float(c.strike) for c in sold])
    count, worst = len(assets), []
    for size in (1e5, 1e6):
        planes = np.vstack([kinks, np.eye(count), np.eye(count)])
        levels = np.concatenate([strikes, np.zeros(count), np.full(count, size)])
        chosen = np.array(list(itertools.combinations(range(len(planes)), count)))
        chosen = chosen[abs(np.linalg.det(planes[chosen])) > 1e-9]
        points = np.linalg.solve(planes[chosen], levels[chosen][..., None])[..., 0]
        points = points[((points > -1e-6) & (points < size + 1e-3)).all(axis=1)]
        worst.append((np.maximum(points @ kinks.T - strikes, 0) @ [float(q) for q in sold.values()]).max())
    return math.inf if worst[1] > worst[0] + 1 else worst[0]


@pytest.mark.parametrize("assets", ["A", "AB", "ABC", "ABCD"])
def test_the_worst_case_is_that_of_a_search_of_every_vertex(assets):
    generator, found = random.Random(1), []
    for _ in range(25):
        sold = {}
        for _ in range(6):
            named = generator.sample(assets, generator.randint(1, len(assets)))
            weights = {name: generator.choice([1, 2, 3, -1, -2]) for name in named} | {named[0]: 1}
            contract = Contract(generator.choice(["call", "put"]), weights, generator.randint(1, 20), EXPIRY)
            sold[contract] = Decimal(generator.choice([1, 2, -1, -2, -3]))
        found.append(by_every_vertex(sold, assets))
        worst, proved = find_liability(sold, [])
        assert (float(worst), proved) == (pytest.approx(found[-1], abs=1e-5), True)
    assert math.inf in found
    assert any(0 < worst < math.inf for worst in found)


def test_a_match_too_large_to_prove_is_searched_and_is_not_called_proved(monkeypatch):
    monkeypatch.setattr(liability, "MAX_STEPS", 30)
    orders = [("buy", "C(A + B + C, 30)", 50), *(("sell", f"C({name}, 20)", 1) for name in "ABC")]
    near = (Scenario({"A": Decimal(25), "B": Decimal(25), "C": Decimal(1)}, Decimal(1)),)
    assert not verify(at_limits(*orders, offset=30, scenarios=near)).worst_case_proved
    assert verify(at_limits(*orders, offset=30), effort=10).worst_case_proved
    with pytest.raises(Discrepancy, match="more at expiry"):
        verify(at_limits(*orders, offset=29, scenarios=near))
