import pytest
from msgspec.structs import replace

from combex.clearing.combo import ComboMarket
from combex.market.terms import OffsetRule, Terms
from tests.clearing.combo.books import clear, left_after, random_market


@pytest.mark.parametrize("seed", range(3))
def test_what_a_clearer_remembers_never_changes_the_surplus(seed):
    everything, warm = random_market(seed, 3 + seed, 40), ComboMarket()
    for step, (first, last) in enumerate([(0, 30), (0, 31), (0, 31), (4, 31), (20, 40), (0, 2), (0, 40)]):
        market = replace(everything, orders=everything.orders[first:last])
        terms = Terms(offset=OffsetRule.ZERO if step in (2, 4) else OffsetRule.FREE)
        assert float(clear(market, terms, warm).surplus) == pytest.approx(
            float(clear(market, terms).surplus), abs=1e-3
        )


@pytest.mark.parametrize("seed", range(10))
def test_a_match_leaves_no_dust_to_trade(seed):
    market = random_market(seed, 2 + seed % 5, 40)
    match = clear(market)
    assert match.fills
    assert not clear(left_after(market, match)).fills
