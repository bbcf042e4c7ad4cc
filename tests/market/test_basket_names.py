from decimal import Decimal

import pytest

from combex import Rejected
from combex.market.basket import parse_basket
from combex.market.basket_names import BasketNames
from combex_services.runtime.rules_file import load_rules

NAMES = BasketNames({"Tech": "2 AAPL + MSFT", "GAP": "AAPL - MSFT", "MINI": "0.2 AAPL + 0.1 MSFT"}.items())
DUE = "2030-06-21"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"C(TECH, 700, {DUE})", "C(2 AAPL + MSFT, 700"),
        (f"p(0.1 tech, 70, {DUE})", "P(0.2 AAPL + 0.1 MSFT, 70"),
        (f"C(TECH - 2 AAPL, 400, {DUE})", "C(MSFT, 400"),
        (f"C(TECH + GAP + IBM, 1, {DUE})", "C(3 AAPL + IBM, 1"),
        (f"C(-GAP, 5, {DUE})", "C(-AAPL + MSFT, 5"),
        (f"P(GAP, 0, {DUE})", "C(-AAPL + MSFT, 0"),
        ("TECH  300621C00700500", "C(2 AAPL + MSFT, 700.5"),
        (f"C(TECHS, 7, {DUE})", "C(TECHS, 7"),
    ],
)
def test_a_name_stands_wherever_a_ticker_may(text, expected):
    assert NAMES.parse(text).id == f"{expected}, {DUE})"


@pytest.mark.parametrize(
    ("underlying", "code"),
    [("-TECH", "never_pays"), ("TECH - 10 MINI", "zero_weights"), ("0.000000001 MINI", "too_many_digits")],
)
def test_the_expanded_sum_must_be_a_valid_basket(underlying, code):
    with pytest.raises(Rejected) as refused:
        NAMES.parse(f"C({underlying}, 1, {DUE})")
    assert refused.value.code == code


def test_only_an_exact_multiple_goes_by_a_name_and_its_own_name_comes_first():
    assert NAMES.abbreviate(parse_basket("0.2 AAPL + 0.1 MSFT")) == (("MINI", 1),)
    assert NAMES.abbreviate(parse_basket("AAPL + 0.5 MSFT")) == (("TECH", Decimal("0.5")),)
    for other in map(parse_basket, ("2 AAPL + 1.000000001 MSFT", "2 AAPL + IBM", "AAPL")):
        assert NAMES.abbreviate(other) == other


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('X = "A + X"', "X is itself the name"),
        ('X = "A + Y"\nY = "B + C"', "Y is itself the name"),
        ('x = "A + B"\nX = "A + C"', "defined twice"),
        ('"X *" = "A + B"', "is not a ticker"),
        ('X = "A B"', "breaks off at character 3"),
        ('X = "A - A"', "every weight is zero"),
        ('X = "0.0000000001 A + B"', "too many digits"),
        ("X = 5", "Expected `str`"),
        pytest.param(f'X = "{"+".join(f"A{n}" for n in range(1001))}"', "at most 1000 assets", id="long"),
        ('X = "A + B"\n[listing]\nunderlyings = ["X"]', "X is in baskets.names and in listing"),
    ],
)
def test_a_bad_definition_is_refused_with_its_place(tmp_path, table, words):
    (path := tmp_path / "rules.toml").write_text(f"[baskets.names]\n{table}")
    with pytest.raises(Rejected) as refused:
        load_rules(path, {})
    assert all(part in str(refused.value) for part in ("rules.toml", "baskets.names", words))


def test_a_variable_takes_the_place_of_a_definition(tmp_path):
    (path := tmp_path / "rules.toml").write_text('[baskets.names]\nPAIR = "A + B"')
    rules = load_rules(path, {"COMBEX_RULES__BASKETS__NAMES__PAIR": "A + C"})
    assert rules.baskets.named.weights == {"PAIR": (("A", 1), ("C", 1))}
