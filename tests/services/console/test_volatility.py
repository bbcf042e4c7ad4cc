import math
from decimal import Decimal

import pytest

from combex import Contract, Level, SeriesDepth
from combex_services.console.volatility import chain_volatilities


def series(kind, strike, mid, basket="A"):
    bid, ask = ([Level(Decimal(mid) + Decimal(half), Decimal(1), 1)] for half in ("-0.05", "0.05"))
    return SeriesDepth(Contract(kind, basket, strike, "2030-06-21"), bid, ask, None, Decimal(0))


def test_a_textbook_call_and_put_give_back_their_forward_and_volatility():
    """Hull's example: a stock at 42, a strike of 40, 10% interest, half a year and 20% volatility."""
    chain = [series("call", 40, "4.76"), series("put", 40, "0.81"), series("call", 30, "12")]
    volatilities, forwards = chain_volatilities(chain, math.exp(-0.05), 0.5)
    assert list(forwards.values()) == pytest.approx([42 * math.exp(0.05)], abs=0.01)
    assert list(volatilities.values()) == pytest.approx([0.2, 0.2], abs=0.001)  # The third is under parity.


def test_there_is_no_volatility_without_a_forward_or_for_a_spread_or_after_expiry():
    assert chain_volatilities([series("call", 40, 5), series("put", 45, 5)], 1, 1) == ({}, {})
    for basket, years in [("A - B", 1), ("A", 0)]:
        chain = [series("call", 40, 5, basket), series("put", 40, 3, basket)]
        volatilities, forwards = chain_volatilities(chain, 1, years)
        assert (volatilities, list(forwards.values())) == ({}, [42])
