"""Mass quotes through the running services, under examples/venue.toml."""

from decimal import Decimal

import pytest

from combex import Code, TwoSidedQuote
from tests.support.expect import refusal, trades
from tests.support.live import EXPIRY, call, command, eventually, running_exchange, take, ticker
from tests.support.programs import EXAMPLES


@pytest.fixture(scope="module")
async def venue(nats, tmp_path_factory):
    rules = (EXAMPLES / "venue.toml").read_text()
    async with running_exchange(nats, tmp_path_factory.mktemp("venue"), rules=rules) as exchange:
        yield exchange


def around(contract, middle, size=10):
    return TwoSidedQuote.of(contract, bid=middle - Decimal("0.05"), ask=middle + Decimal("0.05"), size=size)


async def test_quotes_move_trade_and_are_pulled_and_only_the_last_two_are_reported(venue):
    maker, taker, name = await venue.trader(), await venue.trader(), ticker()
    for middle in (6, 7, 6, 8):
        done = await maker.mass_quote(name, EXPIRY, [around(call(name, 100), middle)])
        assert done.count == 2

    async def is_published():
        return [q.listed_ask for q in (await taker.latest_quotes(name, EXPIRY)).quotes] == [Decimal("8.05")]

    await eventually(is_published)
    await taker.place("buy", call(name, 100), quantity=3, price="8.05")
    (trade,) = await trades(taker, 1)
    assert (trade.last_quantity, trade.last_price) == (3, Decimal("8.05"))
    await maker.mass_quote(name, EXPIRY, [])
    reports = await take(maker.reports(), 3)
    assert [(r.exec_type, r.order.side, r.order.quote) for r in reports] == [
        ("trade", "sell", True),
        ("cancelled", "buy", True),
        ("cancelled", "sell", True),
    ]
    assert await maker.orders() == []
    assert [position.quantity for position in (await maker.positions()).positions] == [-3]
    audit = await command("audit", "--data", venue.folder.path)
    assert audit.status == 0, audit.out + audit.err


async def test_a_late_copy_undoes_nothing(venue):
    maker, name = await venue.trader(), ticker()
    await maker.mass_quote(name, EXPIRY, [around(call(name, 100), 7)], sequence=2)
    late = await refusal(maker.mass_quote(name, EXPIRY, [around(call(name, 100), 6)], sequence=1))
    reused = await refusal(maker.mass_quote(name, EXPIRY, [around(call(name, 100), 6)], sequence=2))
    assert (late.code, reused.code) == (Code.SUPERSEDED, Code.DUPLICATE_ID)
    assert await maker.cancel_all() == 2
    await maker.mass_quote(name, EXPIRY, [around(call(name, 100), 7)], sequence=2)
    assert await maker.orders() == []
