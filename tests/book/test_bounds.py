from decimal import Decimal

import msgspec
import pytest

from combex import Code, Contract, Quote, Rejected
from combex.book.bounds import at_valid_prices, require_contract, require_price
from combex.book.rules import Rules
from tests.book.harness import EXPIRY, KeeperHarness

BOUNDS = {
    "strike": {"min": "5", "max": "1000", "step": "0.5"},
    "weight": {"max": "10", "step": "1"},
    "price": {"min": "0.08", "max": "500.02"},
}
RULES = msgspec.convert({"tick": "0.05", "bounds": BOUNDS}, Rules)


@pytest.mark.parametrize(
    ("price", "fault", "nearest"),
    [
        ("9.12", "is not a multiple of 0.05 (tick)", "9.1 or 9.15"),
        ("0.01", "is not a multiple of 0.05 (tick)", "0.1"),
        ("0.05", "is below 0.08 (bounds.price.min)", "0.1"),
        ("500.05", "is above 500.02 (bounds.price.max)", "500"),
    ],
)
def test_a_refused_price_is_told_with_the_rule_and_the_nearest_valid_ones(price, fault, nearest):
    with pytest.raises(Rejected) as raised:
        require_price(Decimal(price), RULES)
    reason = f"price {price} {fault}; the nearest valid price is {nearest}"
    assert raised.value.args == (Code.INVALID_VALUE, "price", reason)
    for valid in nearest.split(" or "):
        require_price(Decimal(valid), RULES)


@pytest.mark.parametrize(
    ("contract", "field", "ending"),
    [
        ("C(A, 4)", "strike", "(bounds.strike.min); the nearest valid strike is 5"),
        ("C(A, 1000.5)", "strike", "(bounds.strike.max); the nearest valid strike is 1000"),
        ("C(A, 99.7)", "strike", "(bounds.strike.step); the nearest valid strike is 99.5 or 100"),
        ("C(A - 11 B, 5)", "weight", "(bounds.weight.max); the nearest valid weight is -10"),
        ("C(0.5 A, 1000)", "weight", "(bounds.weight.step); the nearest valid weight is 1"),
    ],
)
def test_strikes_and_weights_are_kept_in_bounds(contract, field, ending):
    with pytest.raises(Rejected) as raised:
        require_contract(Contract.parse(contract, EXPIRY), RULES)
    assert raised.value.field == field
    assert raised.value.reason.endswith(ending)


@pytest.mark.parametrize(
    ("price", "bid", "ask"),
    [("9.1", "9.1", "9.1"), ("9.149", "9.1", "9.15"), ("0", None, "0.1"), ("501", "500", None)],
)
def test_quotes_are_rounded_against_the_trader_to_valid_limits(price, bid, ask):
    exact = Quote(Contract.parse("C(A, 100)", EXPIRY), Decimal(1), Decimal(price), Decimal(price))
    rounded = at_valid_prices(exact, RULES)
    assert (rounded.bid, rounded.ask) == (bid and Decimal(bid), ask and Decimal(ask))
    assert at_valid_prices(exact, Rules()) == exact


def test_an_order_that_new_bounds_leave_out_can_shrink_but_not_grow():
    harness = KeeperHarness()
    order = harness.buy(1, 5, "C(A, 2000)")
    harness.rules = RULES
    harness.restart("A")
    harness.replace(order, 4, 1)
    with pytest.raises(Rejected, match="strike 2000 is above 1000"):
        harness.replace(order, 6, 1)


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"tick": "0"}, "above zero"),
        ({"tick": "1", "bounds": {"price": {"max": "0.5"}}}, "no multiple of tick"),
        ({"bounds": {"price": {"step": "1"}}}, "the rule tick"),
        ({"bounds": {"strike": {"min": "2", "max": "1"}}}, "no amount"),
        ({"bounds": {"weight": {"min": "-1"}}}, "zero or more"),
        ({"bounds": {"weight": {"max": "nan"}}}, "not a number"),
        ({"band": {"share": "50", "minimum": "1"}}, "write 50% as 0.5"),
        ({"band": {"share": "0.5"}}, "minimum"),
    ],
)
def test_rules_that_make_no_sense_are_refused(rules, cause):
    with pytest.raises(msgspec.ValidationError, match=cause):
        msgspec.convert(rules, Rules)
