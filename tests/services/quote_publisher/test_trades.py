from datetime import UTC, date, datetime
from decimal import Decimal

from combex import Contract, Side
from combex.protocol.feeds import Execution
from combex_services.quote_publisher.trades import Trades

CONTRACT = Contract.parse("C(A, 100, 2030-06-21)")
MARKET = ("A", CONTRACT.expiry)


def match(day, *fills):
    head = (1, datetime(2030, 1, day, 23, 59, tzinfo=UTC), "A", 1, "A-m1", len(fills), "A-1", "alice")
    return [Execution(*head, CONTRACT, Side(side), Decimal(q), Decimal(p)) for side, q, p in fills]


def test_a_match_counts_its_larger_side_once_and_only_when_all_its_fills_have_come():
    trades, fills = Trades(), match(1, ("sell", 1, 9), ("buy", 5, 11), ("sell", 2, 10))
    assert trades.add(fills[:2]) == set()
    assert trades.add(fills[2:]) == {MARKET}
    traded = trades.markets[MARKET][CONTRACT]
    assert (traded.last.price, traded.last.quantity, traded.volume) == (11, 5, 5)


def test_volume_starts_again_at_midnight_and_the_last_price_stays():
    trades = Trades()
    trades.add(match(1, ("buy", 5, 11)) + match(2, ("sell", 2, 8)) + match(2, ("buy", 1, 7)))
    traded = trades.markets[MARKET][CONTRACT]
    assert [traded.volume_on(date(2030, 1, day)) for day in (2, 3)] == [3, 0]
    assert traded.last.price == 7
