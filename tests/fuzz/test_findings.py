"""Inputs on which the fuzzer found a fault, and its samples. The assertions are in `targets`."""

import pytest

from tests.fuzz import targets
from tests.fuzz.samples import SAMPLES


def test_text_whose_escapes_are_long_is_still_shown_briefly():
    targets.contract(f"P({chr(0xE0001) * 60}, 1, 2030-06-21)".encode())


@pytest.mark.parametrize("rest", [rb"\u001b[2J", b"x" * 1000], ids=["control characters", "length"])
def test_a_field_name_can_not_pass_for_the_place_of_a_fault(rest):
    targets.message(b'{"x - at `$.%s": 1}' % rest)


@pytest.mark.parametrize("target", SAMPLES)
def test_the_samples_survive_every_trip(target):
    for sample in SAMPLES[target]:
        getattr(targets, target)(sample)
