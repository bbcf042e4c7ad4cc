import pickle
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from combex.market.contract import Contract
from combex.market.rejection import Code, Rejected

EXPIRY = date(2030, 6, 21)


@pytest.mark.parametrize(
    ("written", "canonical"),
    [
        ("c( 2*aapl-1*msft ,50.00)", "C(2 AAPL - MSFT, 50, 2030-06-21)"),
        ("C(-MSFT + AAPL + AAPL, 5e1)", "C(2 AAPL - MSFT, 50, 2030-06-21)"),
        ("C(2 AAPL \N{MINUS SIGN} MSFT + 0 IBM, 50)", "C(2 AAPL - MSFT, 50, 2030-06-21)"),
        ("P(AAPL - MSFT, 0)", "C(-AAPL + MSFT, 0, 2030-06-21)"),
        ("C(MSFT - AAPL, 0)", "C(-AAPL + MSFT, 0, 2030-06-21)"),
        ("P(.50 brk.b, 200, 2031-01-17)", "P(0.5 BRK.B, 200, 2031-01-17)"),
        ("AAPL  300621C00150500", "C(AAPL, 150.5, 2030-06-21)"),
        ("AAPL300621C00150500", "C(AAPL, 150.5, 2030-06-21)"),
        ("SDS1300621P00007000", "P(SDS1, 7, 2030-06-21)"),
    ],
)
def test_one_payoff_has_one_id(written, canonical):
    contract = Contract.parse(written, EXPIRY)
    assert contract.id == canonical
    assert {contract} == {Contract.parse(canonical)}


@pytest.mark.parametrize(
    ("written", "symbol"),
    [
        ("P(AAPL, 150.5)", "AAPL  300621P00150500"),
        ("C(2 AAPL, 150)", None),
        ("C(AAPL + MSFT, 150)", None),
        ("C(AAPL, 0.0005)", None),
        ("C(AAPL, 100000)", None),
        ("C(LONGNAME, 1)", None),
        ("C(AAPL, 1, 2100-01-01)", None),
    ],
)
def test_only_a_standard_option_has_an_osi_symbol(written, symbol):
    assert Contract.parse(written, EXPIRY).osi == symbol


@given(
    st.sampled_from(["call", "put"]),
    st.dictionaries(st.sampled_from(["B", "E1", "BRK.B"]), st.decimals(-99, 99, places=9)),
    st.decimals(0, 10**6, places=9),
    st.decimals(0, 10**6, places=2),
)
def test_a_contract_read_back_from_its_id_pays_what_its_terms_say(kind, others, strike, price):
    weights = {"A": Decimal(1), "Z": Decimal(-2), **others}
    contract = Contract.parse(Contract(kind, weights, strike, EXPIRY).id)
    exercised = (sum(weights.values()) * price - strike) * (1 if kind == "call" else -1)
    assert contract.payoff(dict.fromkeys(weights, price)) == max(exercised, 0)


def test_a_contract_cannot_be_changed_and_survives_pickling():
    contract = Contract("call", "AAPL", 1, EXPIRY)
    with pytest.raises(AttributeError):
        contract.strike = Decimal(2)
    assert pickle.loads(pickle.dumps(contract)) == contract


@pytest.mark.parametrize(
    ("written", "code", "field"),
    [
        ("", Code.INVALID_CONTRACT, "contract"),
        ("X(AAPL, 1)", Code.INVALID_CONTRACT, "contract"),
        ("C(, 1)", Code.INVALID_CONTRACT, "underlying"),
        ("C(AAPL MSFT, 1)", Code.INVALID_CONTRACT, "underlying"),
        ("C(AAPL +, 1)", Code.INVALID_CONTRACT, "underlying"),
        ("C(AAPL.*, 1)", Code.INVALID_TICKER, "underlying"),
        ("C(AAPL.>, 1)", Code.INVALID_TICKER, "underlying"),
        ("C(ABCDEFGHIJKLMNOPQ, 1)", Code.INVALID_TICKER, "underlying"),
        ("C(AAPL - AAPL, 1)", Code.ZERO_WEIGHTS, "underlying"),
        ("C(-AAPL, 1)", Code.NEVER_PAYS, "underlying"),
        ("P(AAPL, 0)", Code.NEVER_PAYS, "underlying"),
        ("C(0.0000000001 AAPL, 1)", Code.TOO_MANY_DIGITS, "weight"),
        ("C(AAPL, -1)", Code.NOT_POSITIVE, "strike"),
        ("C(AAPL, NaN)", Code.NOT_A_NUMBER, "strike"),
        ("C(AAPL, 1, 2030-02-30)", Code.INVALID_VALUE, "expiry"),
        ("C(AAPL, 1, 20300621)", Code.INVALID_VALUE, "expiry"),
        ("AAPL301321C00150000", Code.INVALID_VALUE, "expiry"),
        pytest.param(
            f"C({'+'.join(f'A{n}' for n in range(1001))}, 1)", Code.TOO_LARGE, "underlying", id="wide"
        ),
        pytest.param(f"C({'A+' * 30_000}A, 1)", Code.TOO_LARGE, "underlying", id="long"),
    ],
)
def test_a_bad_contract_is_refused_with_a_code_and_a_field(written, code, field):
    with pytest.raises(Rejected) as refusal:
        Contract.parse(written, EXPIRY)
    assert (refusal.value.code, refusal.value.field) == (code, field)


def test_a_contract_needs_an_expiry_and_a_known_type():
    with pytest.raises(Rejected) as refusal:
        Contract.parse("C(AAPL, 1)")
    assert (refusal.value.code, refusal.value.field) == (Code.MISSING_FIELD, "expiry")
    with pytest.raises(Rejected) as refusal:
        Contract("future", "AAPL", 1, EXPIRY)
    assert (refusal.value.code, refusal.value.field) == (Code.INVALID_VALUE, "type")


def test_a_refusal_shows_no_character_that_a_terminal_would_obey():
    with pytest.raises(Rejected) as refusal:
        Contract.parse("\x1b[2J" + "x" * 999)
    assert str(refusal.value).isprintable()
    assert len(str(refusal.value)) < 250
