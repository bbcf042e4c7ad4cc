"""The certificates of real matches, as written and when tampered with, against the naive solver."""

import json
import random
from collections import Counter
from functools import cache

import pytest
from msgspec.structs import replace

from combex.certificate.checker import verify
from combex.certificate.integers import Invalid
from combex.clearing.clearer import Clearer
from combex.market.amounts import TICK
from combex.market.terms import Terms
from tests.certificate import plain
from tests.certificate.drawn import EDGES, agreed, mutated, naive_worst, stretched, write
from tests.clearing import naive
from tests.clearing.basket.books import random_market
from tests.clearing.books import random_book, random_terms


def baskets(assets, orders, widths):
    return [(random_market(seed, assets, orders, widths), Terms()) for seed in range(6)]


SMALL = {
    "one asset": lambda: [(random_book(seed), random_terms(seed)) for seed in range(30)],
    "a pair": lambda: baskets(2, 16, (1, 2, 2)),
    "pairs of three assets": lambda: baskets(3, 20, (2,)),
    "baskets of three": lambda: baskets(3, 14, (3,)),
}
"""Markets that the naive solver can manage."""
MARKETS = SMALL | {
    "pairs of six assets": lambda: baskets(6, 36, (2,)),
    "wide baskets": lambda: baskets(6, 30, (2, 3, 4, 6)),
}


@cache
def matches(kind):
    cleared = [(market.orders, Clearer().clear(market, terms)) for market, terms in MARKETS[kind]()]
    return [(orders, match) for orders, match in cleared if net_sales(orders, match.fills)]


def net_sales(orders, fills):
    by_id, sold = {order.id: order for order in orders}, Counter()
    for fill in fills:
        sold[by_id[fill.order].contract] += by_id[fill.order].side.sign * fill.quantity
    return {contract: quantity for contract, quantity in sold.items() if quantity}


def accepts(text, sold, offset):
    try:
        verify(text).require(sold, offset)
    except Invalid:
        accepted = False
    else:
        accepted = True
    assert accepted == plain.accepts(text, sold, offset)
    return accepted


@pytest.mark.parametrize("kind", MARKETS)
def test_both_checkers_accept_a_real_match_with_the_same_guarantee(kind):
    assert matches(kind)
    for orders, match in matches(kind):
        assert agreed(match.certificate)
        assert accepts(match.certificate, net_sales(orders, match.fills), match.offset)


@pytest.mark.parametrize("kind", MARKETS)
def test_a_certificate_in_longer_numbers_proves_no_less(kind):
    draw = random.Random(kind)
    for bits in EDGES:
        text = draw.choice(matches(kind))[1].certificate
        position, worst = agreed(stretched(text, draw, bits))
        assert position == verify(text).position
        assert worst <= verify(text).worst  # It may be rounded up by less.


@pytest.mark.parametrize("kind", MARKETS)
def test_both_checkers_judge_a_changed_certificate_alike(kind):
    draw = random.Random(kind)
    found = [agreed(mutated(draw.choice(matches(kind))[1].certificate, draw)) for _ in range(100)]
    assert 0 < found.count(None) < len(found)


@pytest.mark.parametrize("kind", SMALL)
def test_no_certificate_proves_an_offset_below_the_worst_case(kind):
    draw = random.Random(kind)
    for orders, match in matches(kind):
        worst, sold = naive.worst_case(orders, match.fills), net_sales(orders, match.fills)
        assert worst <= verify(match.certificate).worst
        too_low = (-(-worst * 10**9 // 1) - 1) * TICK
        assert not accepts(match.certificate, sold, too_low)
        for _ in range(15):
            assert not accepts(mutated(match.certificate, draw), sold, too_low)


@pytest.mark.parametrize("kind", SMALL)
def test_a_changed_certificate_that_is_accepted_is_true_of_its_own_position(kind):
    draw, worst_of = random.Random(kind), cache(lambda items: naive_worst(dict(items)))
    for _ in range(100):
        found = agreed(text := mutated(draw.choice(matches(kind))[1].certificate, draw))
        if found and len({ticker for weights, _ in found[0] for ticker, _ in weights}) <= 3:
            worst = worst_of(tuple(found[0].items()))
            assert worst is not None, text
            assert worst <= found[1], text


@pytest.mark.parametrize("kind", SMALL)
def test_a_change_to_any_fill_is_refused_unless_the_position_is_the_same(kind):
    draw = random.Random(kind)
    for orders, match in matches(kind):
        guarantee, sold = verify(match.certificate), net_sales(orders, match.fills)
        for index, fill in enumerate(match.fills):
            others = (*match.fills[:index], *match.fills[index + 1 :])
            changes = [replace(fill, quantity=fill.quantity + by) for by in (TICK, -TICK, -fill.quantity)]
            for fills in ((*others, new) for new in (*changes, replace(fill, order=draw.choice(orders).id))):
                try:
                    guarantee.require(net_sales(orders, fills), match.offset)
                except Invalid:
                    assert net_sales(orders, fills) != sold
                else:
                    assert naive.worst_case(orders, fills) == naive.worst_case(orders, match.fills)


def test_the_matches_have_trees_and_axes_of_several_assets():
    parts = [part for _, match in matches("wide baskets") for part in parts_of(match)]
    assert max(len(part["leaves"]) for part in parts) > 4
    assert max(len(axis) for part in parts for block in part["blocks"] for axis in block["axes"]) > 2


def test_the_parts_of_several_matches_prove_their_sum_and_none_can_be_left_out():
    several = [each for kind in MARKETS for each in matches(kind)[:2]]
    parts, sold = [part for _, match in several for part in parts_of(match)], Counter()
    for orders, match in several:
        sold.update(net_sales(orders, match.fills))
    offset = sum(match.offset for _, match in several)
    assert accepts(write({"parts": parts}), sold, offset)
    assert agreed(write({"parts": parts}))[1] == sum(verify(match.certificate).worst for _, match in several)
    for index in range(len(parts)):
        assert not accepts(write({"parts": parts[:index] + parts[index + 1 :]}), sold, offset + 10**6)


def parts_of(match):
    return json.loads(bytes(match.certificate))["parts"]
