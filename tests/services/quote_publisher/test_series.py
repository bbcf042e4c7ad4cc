from decimal import Decimal

from combex import Contract, Quote, Side
from combex.book.rules import Rules
from combex_services.quote_publisher.series import series_quotes


def test_rounding_to_the_tick_does_not_put_a_bettered_price_on_the_frontier():
    contract = Contract.parse("C(A, 100, 2030-06-21)")
    listed = {contract: {Side.BUY: Decimal(9), Side.SELL: Decimal(10)}}
    implied = Quote(contract, Decimal(1), Decimal(9), Decimal("9.995"))
    (series,) = series_quotes(listed, [implied], Rules(tick=Decimal("0.01")), fall_back=True)
    assert (series.bid, series.bid_on_frontier, series.ask, series.ask_on_frontier) == (9, True, 10, False)
