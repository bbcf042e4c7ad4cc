from random import Random

import pytest

from combex.transport import retry
from combex.transport.retry import Backoff


def pauses(monkeypatch, seed, *seconds):
    monkeypatch.setattr(retry, "JITTER", Random(seed))
    backoff = Backoff(*seconds)
    return [backoff.next_seconds() for _ in range(5)]


@pytest.mark.parametrize(("seconds", "expected"), [((1, 5), [1, 2, 4, 5, 5]), ((3,), [3] * 5)])
def test_pauses_double_up_to_the_longest_give_or_take_a_quarter(monkeypatch, seconds, expected):
    for seed in range(50):
        assert pauses(monkeypatch, seed, *seconds) == pytest.approx(expected, rel=0.25)


def test_jitter_parts_those_who_fail_together_and_follows_its_seed(monkeypatch):
    assert pauses(monkeypatch, 1, 1) == pauses(monkeypatch, 1, 1) != pauses(monkeypatch, 2, 1)
