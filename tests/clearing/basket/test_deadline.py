from decimal import Decimal

import pytest

from combex.clearing import deadline
from combex.clearing.basket.master import master
from combex.clearing.basket.pieces import piece, whole
from combex.clearing.basket.proof import oracle
from combex.clearing.failure import SolverFailed
from combex.market.match import Status
from combex.market.terms import OffsetRule, Terms
from tests.clearing import naive
from tests.clearing.basket.books import cannot_lose, clear, random_market


@pytest.mark.parametrize("seed", range(4))
def test_whenever_time_runs_out_the_match_is_safe_and_the_bound_true(seed, each_proof, monkeypatch):
    """The clock ticks each time that it is read, so every stage gets its turn to be cut short."""
    market, rule = random_market(seed + 2, 2 + seed % 2, 8), list(OffsetRule)[seed // 2]
    best, statuses = naive.best_surplus(market.orders, rule is OffsetRule.FREE), set()
    ticks = iter(range(10**9))
    monkeypatch.setattr(deadline, "perf_counter", lambda: next(ticks))
    for seconds in (1, 4, 8, 15, 30, 45, 60, 90, 150, 10_000):
        match = clear(market, Terms(offset=rule, deadline_seconds=seconds))
        statuses.add(match.status)
        assert cannot_lose(market, match)
        assert match.surplus <= best <= match.bound + Decimal("1e-6")
    assert statuses == set(Status)


def test_a_millisecond_is_a_deadline_like_any_other():
    market = random_market(0, 12, 300)
    match = clear(market, Terms(deadline_seconds=0.001))
    assert match.status is Status.DEADLINE
    assert len(match.fills) <= 2
    assert match.bound >= clear(market, Terms(deadline_seconds=0.5)).surplus


@pytest.mark.parametrize("seed", range(4))
def test_a_match_proven_in_pieces_is_safe(seed, monkeypatch):
    market = random_market(seed, 2, 30)
    best = clear(market).surplus
    monkeypatch.setattr(piece, "overrun", lambda position, *_: position.sold)
    match = clear(market)
    assert match.status is Status.DEADLINE
    assert best / 3 < match.surplus <= best + Decimal("0.001") <= match.bound + Decimal("0.002")
    assert cannot_lose(market, match)


@pytest.mark.parametrize("each_proof", ["tree"], indirect=True)
@pytest.mark.parametrize("seed", range(4))
def test_safety_never_rests_on_the_search(seed, each_proof, monkeypatch):
    """With a search that finds nothing, the proof has to find every loss, and mend it or send it back."""

    def stand_still(kinks, fills, offset, starts, *_):
        return starts, (starts @ kinks.T).clip(0) @ fills - offset * starts[:, -1]

    monkeypatch.setattr("combex.clearing.basket.master.cutting_planes.local_search", stand_still)
    monkeypatch.setattr(oracle, "local_search", stand_still)
    monkeypatch.setattr(whole, "_HURRY", seed % 2)
    monkeypatch.setattr(piece, "_MENDING", (0, 0.9))
    market = random_market(seed, 2, 22)
    match = clear(market)
    assert match.fills
    assert cannot_lose(market, match)


def test_scip_steps_in_when_the_dense_simplex_fails(monkeypatch):
    market = random_market(1, 3, 20)
    best = clear(market).bound
    monkeypatch.setattr("combex.clearing.basket.master.dual_simplex.iterate", lambda *_: (2, 0))
    assert float(clear(market).surplus) == pytest.approx(float(best), abs=1e-3)


def test_a_solver_failure_is_raised_and_nothing_is_proposed(monkeypatch):
    monkeypatch.setattr("combex.clearing.basket.master.dual_simplex.iterate", lambda *_: (2, 0))
    monkeypatch.setattr(master.Program, "solve_by_scip", lambda *_: None)
    with pytest.raises(SolverFailed, match="master LP"):
        clear(random_market(1, 3, 20))
