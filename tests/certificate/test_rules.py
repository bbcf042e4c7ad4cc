"""The rules and limits of docs/certificates.md, one at a time."""

import json
import tracemalloc
from decimal import Decimal

import pytest

from combex.certificate.checker import verify
from combex.certificate.format import MAX_BYTES
from combex.certificate.integers import Invalid, TooLarge
from combex.market.contract import Contract
from tests.certificate import costly, plain
from tests.certificate.costly import part, put, write
from tests.certificate.drawn import agreed
from tests.clearing.books import contract
from tests.docs.pages import blocks_of
from tests.support.programs import ROOT

(EXAMPLE,) = (block.text.encode() for block in blocks_of((ROOT / "docs/certificates.md").read_text()))
SOLD = {contract("C(A - C, 10)"): Decimal(1), contract("C(A - B, 4)"): -1, contract("C(B - C, 8)"): -1}
PUT = write(part([put(5)]))


def test_the_pages_example_proves_an_offset_of_two_and_no_less():
    verify(EXAMPLE).require(SOLD, Decimal(2))
    assert plain.accepts(EXAMPLE, SOLD, 2)
    with pytest.raises(Invalid, match="above the offset"):
        verify(EXAMPLE).require(SOLD, Decimal("1." + "9" * 50))


@pytest.mark.parametrize("kept", [0, 1])
def test_neither_leaf_of_the_example_holds_at_all_prices(kept):
    (alone,) = json.loads(EXAMPLE)["parts"]
    assert agreed(write(alone | {"tree": [-1], "leaves": [alone["leaves"][kept]]})) is None


def test_an_option_does_not_cover_one_of_another_expiry():
    sold = {Contract.parse("C(A, 1, 2030-06-21)"): Decimal(1), Contract.parse("C(A, 1, 2029-06-21)"): -1}
    with pytest.raises(Invalid, match="expiry"):
        verify(write()).require(sold, Decimal(0))


def test_a_leaf_with_no_prices_needs_no_slopes_but_one_with_a_single_price_does():
    def at_most_and_at_least(most, least):
        legs, leaves = [[0, 1, -most], [0, 1, -least]], [[1], [1, 0, 1], [1, 0, 0]]
        return agreed(write(part(legs, tree=[0, 1, -1, -1, -1], leaves=leaves)))

    assert at_most_and_at_least(3, 4) == ({}, 0)
    assert at_most_and_at_least(3, 3) is None


def test_a_slope_stands_until_a_later_leaf_changes_it():
    above = [[0, 1, -6]]  # A slope of -1 costs 6 where A is at most 6, and has no limit where it is more.
    assert agreed(write(part(above, tree=[0, -1, -1], leaves=[[1, 0, -1], [1, 0, 0]])))[1] == 6
    assert agreed(write(part(above, tree=[0, -1, -1], leaves=[[1, 0, -1], [1]]))) is None


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'{"parts"', b'{"parts":[],"parts"'),
        (b'"A":1', b'"A":2,"A":1'),
        (b'"A":1', b'"\\u0041":2,"A":1'),
        (b'"legs"', b'"legs":[[1,1,0]],"legs"'),
        (b'"tree"', b'"note":1,"tree"'),
        *((b'"A"', ticker) for ticker in (b'""', b'"A\\n"', b'"\\u003a"', b'"\xff"', b'"%b"' % (b"A" * 17))),
        *((b"5", number) for number in (b"5.0", b"5e0", b'"5"', b"true", b"NaN", b"5,5", b"9" * 5000)),
        *((b"[-1]", tree) for tree in (b"[]", b"[-2]", b"[0,-1]", b"[-1,-1]", b"[1,-1,-1]", b"[" * 9999)),
        *((b"[[1]]", leaves) for leaves in (b"[]", b"[[]]", b"[[0]]", b"[[-1]]", b"[[1],[1]]", b"[[1,0]]")),
        *((b"[[1]]", b"[[1,%b]]" % pairs) for pairs in (b"1,0", b"-1,0", b"0,0,0,0", b"%d,0" % 2**64)),
        *((b'{"A":1}', axes) for axes in (b"", b'{"A":0}', b'{"A":-1}', b'{"A":1},{},{}')),
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_what_is_not_in_the_format_is_refused(old, new):
    assert agreed(PUT)[1] == 5
    assert agreed(PUT.replace(old, new)) is None


@pytest.mark.parametrize("size", [2**62 - 1, 2**62, 2**63 - 1, 2**63, 2**64 - 1, 2**64, 2**2048 - 1], ids=hex)
def test_numbers_at_the_ends_of_a_machines_integers_are_exact(size):
    assert agreed(write(part([put(size)])))[1] == size
    assert agreed(write(part([put(3, size), put(3, size)])))[1] == 6 * size
    assert agreed(write(part([[-size, 0, 2]])))[1] == -2 * size
    assert agreed(write(part([[-1, -size, size], [1, 0, 1]])))[1] == 1
    assert agreed(write(part([put(1)], leaves=[[1, 0, -size]]))) is None


@pytest.mark.parametrize(
    "too_long",
    [
        part([put(2**2048)]),
        part([], denominator=2**2048),
        part([], axes=[{"A": 2**2048}]),
        part([], leaves=[[2**2048]]),
    ],
)
def test_no_number_may_pass_the_limit(too_long):
    with pytest.raises(TooLarge, match="2048 bits"):
        verify(write(too_long))


def test_text_past_the_limit_is_refused():
    with pytest.raises(TooLarge, match="bytes"):
        verify(PUT.ljust(MAX_BYTES + 1))


def test_a_block_whose_planes_would_fill_the_memory_is_refused():
    with pytest.raises(TooLarge, match="planes"):
        verify(costly.many_kinks(2000))


@pytest.mark.parametrize(
    ("certificate", "size"),
    [
        (costly.unlike_denominators_of_parts, 100),
        (costly.unlike_denominators_of_leaves, 100),
        (costly.legs_on_no_asset, 20_000),
        (costly.long_products, 50),
        (costly.payoffs_with_one_hash, 2000),
        (costly.many_cuts, 130),
        (costly.long_divisors, 10_000),
    ],
)
def test_every_slow_step_counts_as_work(certificate, size):
    """Each would pass within this work if its own step were free."""
    with pytest.raises(TooLarge, match="too long"):
        verify(certificate(size), work=30_000_000)


def test_slopes_that_cost_no_text_are_paid_for_before_they_fill_the_memory():
    text = costly.many_axes_and_leaves(2000)
    tracemalloc.start()
    try:
        with pytest.raises(TooLarge, match="too long"):
            verify(text)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2000**2
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_assets_times_the_leaves():
    text = costly.many_assets_and_leaves(6000)
    tracemalloc.start()
    try:
        assert verify(text).worst == 0
        assert tracemalloc.get_traced_memory()[1] < 8 * 6000**2 / 4
    finally:
        tracemalloc.stop()
