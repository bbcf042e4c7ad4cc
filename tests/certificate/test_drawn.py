"""Random certificates, which no solver would write."""

import random

import pytest

from tests.certificate.drawn import EDGES, agreed, naive_worst, random_certificate, write


@pytest.mark.parametrize("bits", [0, *EDGES])
def test_the_fast_checker_agrees_with_the_plain_one_on_numbers_of_any_length(bits):
    draw = random.Random(bits)
    found = [agreed(write(random_certificate(draw, bits))) for _ in range(200)]
    assert 20 < found.count(None) < 180


@pytest.mark.parametrize("bits", [0, 31, 63])
def test_an_accepted_position_never_costs_more_than_its_guarantee(bits):
    draw, tight = random.Random(-1 - bits), 0
    for _ in range(250):
        if found := agreed(text := write(random_certificate(draw, bits))):
            position, guarantee = found
            worst = naive_worst(position)
            assert worst is not None, text
            assert worst <= guarantee, text
            tight += worst == guarantee
    assert tight > 10


@pytest.mark.parametrize("entries", [1, 7])
def test_the_size_of_the_checkers_matrices_changes_no_verdict(entries, monkeypatch):
    monkeypatch.setattr("combex.certificate.checker._CHUNK", entries)
    draw = random.Random(entries)
    found = [agreed(write(random_certificate(draw, 48))) for _ in range(200)]
    assert 20 < found.count(None) < 180
