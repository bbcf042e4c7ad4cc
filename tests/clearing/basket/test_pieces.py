"""Markets too large for one proof. A limit on the options sold stands in for the limit on time."""

from decimal import Decimal

import numpy as np
import pytest

from combex.clearing import deadline
from combex.clearing.basket.master.cutting_planes import CuttingPlanes
from combex.clearing.basket.model import incumbent
from combex.clearing.basket.model.problem import Problem
from combex.clearing.basket.pieces import piece, several
from combex.clearing.basket.pieces.sharing import DraftPiece, share_out
from combex.clearing.basket.proof.branching import ProofBudget
from combex.clearing.basket.proof.prover import Prover
from combex.clearing.columns import merge_orders
from combex.clearing.deadline import NEVER, Deadline, OutOfTime
from combex.market.match import Status
from combex.market.terms import OffsetRule, Terms
from tests.certificate import plain
from tests.clearing.basket.books import book, cannot_lose, clear, random_market


def sell_at_most(options, monkeypatch):
    monkeypatch.setattr(piece, "overrun", lambda position, *_: position.sold / options)


def greedy_drafts():
    """Either ask covers the bid of 20, and only the cheaper covers that of 15. The first bid takes it."""
    market = book(
        "buy 1 C(A + B, 30) @ 20",
        "buy 1 C(A + B, 10) @ 15",
        "sell 1 C(A + B, 5) @ 4",
        "sell 1 C(A + B, 25) @ 5",
    )
    terms = Terms(offset=OffsetRule.ZERO)
    problem = Problem(merge_orders(market.orders, terms.lot), market.underlyings, terms, Decimal(1))
    prices, start = (
        np.array([column.price for column in problem.columns]),
        CuttingPlanes(problem).warm_start(),
    )
    fills = [problem.capacities * np.isin(prices, chosen) for chosen in ([20, 4], [15, 5])]
    return problem, [DraftPiece(each, 0.0, start, start.pool) for each in fills]


def test_an_ask_goes_to_the_piece_that_has_no_other_cover():
    problem, drafts = greedy_drafts()
    shared, margins = share_out(problem, drafts, NEVER)
    assert [draft.surplus(problem) * problem.money for draft in shared] == pytest.approx([20 - 5, 15 - 4])
    assert margins @ problem.capacities * problem.money == pytest.approx(26)


def test_with_no_time_to_share_the_drafts_stand():
    problem, drafts = greedy_drafts()
    shared, margins = share_out(problem, drafts, Deadline(0))
    assert shared is drafts
    assert margins is None


@pytest.mark.parametrize("rule", OffsetRule)
@pytest.mark.parametrize("seed", range(4))
def test_pieces_that_share_asks_are_safe_and_keep_most_of_the_surplus(seed, rule, monkeypatch):
    market = random_market(seed, 3, 20, (2,))
    best = clear(market, Terms(offset=rule)).bound
    sell_at_most(2, monkeypatch)
    match = clear(market, Terms(offset=rule))
    assert cannot_lose(market, match)
    assert best / 2 <= match.surplus <= best


def drafts_take(seconds, monkeypatch):
    """The clock moves only while a piece is drafted, by each of these in turn."""
    now, steps, draft = [0], iter(seconds), piece.Piece.draft

    def slowly(*arguments):
        now[0] += next(steps, 0)
        draft(*arguments)

    monkeypatch.setattr(deadline, "perf_counter", lambda: now[0])
    monkeypatch.setattr(piece.Piece, "draft", slowly)


@pytest.mark.parametrize("seed", range(3))
def test_a_machine_that_stalls_while_planning_still_has_a_good_match(seed, monkeypatch):
    market = random_market(seed, 3, 40, (2,))
    best = clear(market).bound
    sell_at_most(4, monkeypatch)
    drafts_take([0, 100], monkeypatch)
    match = clear(market, Terms(deadline_seconds=10))
    assert cannot_lose(market, match)
    assert len(match.fills) > 2
    assert match.surplus >= best / 3


def test_a_slow_machine_adds_pieces_instead_of_planning_them(monkeypatch):
    market = random_market(0, 2, 30)
    best = clear(market).bound
    sell_at_most(2, monkeypatch)
    drafts_take([2.5, 1, 1], monkeypatch)
    monkeypatch.setattr(several, "share_out", lambda *_: pytest.fail("there is no time to share"))
    match = clear(market, Terms(deadline_seconds=10))
    assert cannot_lose(market, match)
    assert len(plain.read(match.certificate)) > 1
    assert match.surplus >= best / 2


def test_after_a_proof_overruns_a_smaller_one_has_as_long(monkeypatch):
    """Every proof needs 1.5 seconds here, whatever the forecast says, and the first fails even so."""
    market, prove, failures = random_market(0, 3, 80, (2,)), Prover.prove, [True]

    def slowly(prover, position, *arguments):
        if position.sold > 1 and (arguments[-1].left() < 1.5 or (failures and failures.pop())):
            raise OutOfTime
        return prove(prover, position, *arguments)

    terms = Terms()
    problem = Problem(merge_orders(market.orders, terms.lot), market.underlyings, terms, Decimal(1))
    drafts_take([], monkeypatch)
    monkeypatch.setattr(Prover, "prove", slowly)
    monkeypatch.setattr(piece, "overrun", lambda *_: 0)
    one = piece.Piece(CuttingPlanes(problem), Prover(), incumbent.Incumbent(problem), ProofBudget(1, 1e9))
    assert one.clear(Deadline(10)).position.sold > 1
    assert not failures


def test_a_piece_that_the_checker_could_not_afford_stays_out_of_the_match(monkeypatch):
    market = random_market(0, 2, 30)
    sell_at_most(2, monkeypatch)
    assert len(plain.read(clear(market).certificate)) > 1
    monkeypatch.setattr(incumbent, "PARTS_WORK", incumbent.Proven.work)
    match = clear(market)
    assert match.status is Status.DEADLINE
    assert len(plain.read(match.certificate)) == 1


def test_thinning_spares_the_bid_that_another_can_replace():
    """The bid of 20 gains 16, but without it the one of 19 gains 15. The bid of 15 gains 10 alone."""
    market = book(
        "buy 1 C(A + B, 10) @ 20",
        "buy 1 C(A + B, 11) @ 19",
        "sell 1 C(A + B, 10) @ 4",
        "buy 1 C(B + C, 10) @ 15",
        "sell 1 C(B + C, 10) @ 5",
    )
    terms = Terms(offset=OffsetRule.ZERO)
    problem = Problem(merge_orders(market.orders, terms.lot), market.underlyings, terms, Decimal(1))
    (planes := CuttingPlanes(problem)).advance(NEVER, NEVER)
    at = {column.price: index for index, column in enumerate(problem.columns)}
    assert planes.master.least_missed([at[15], at[20]], 1, NEVER, NEVER) == [at[20]]
    assert planes.master.least_missed([at[15], at[20], at[19]], 2, NEVER, NEVER) == [at[19], at[15]]
    assert planes.master.least_missed([at[15], at[20]], 1, Deadline(0), NEVER) == [at[15]]
