"""Maker protection and self-trade prevention through the running services, under examples/venue.toml."""

from decimal import Decimal

import pytest

from combex import Code, TwoSidedQuote
from tests.support.expect import closing, refusal
from tests.support.live import EXPIRY, VENUE, call, command, running_exchange, take, ticker


@pytest.fixture(scope="module")
async def venue(nats, tmp_path_factory):
    async with running_exchange(nats, tmp_path_factory.mktemp("venue"), rules=VENUE, funds=10**9) as exchange:
        yield exchange
        audit = await command("audit", "--data", exchange.folder.path)
        assert audit.status == 0, audit.out + audit.err


def chain(name, ask):
    return [
        TwoSidedQuote.of(call(name, 100 - n), bid=4, ask=ask + Decimal(n) / 100, size=5) for n in range(20)
    ]


async def refused(request):
    error = await refusal(request)
    return error.code, error.field


@pytest.mark.parametrize("on_basket", [False, True])
async def test_a_sweep_stops_at_the_limit_and_the_quotes_stay_out_until_a_reset(venue, on_basket):
    maker, other, taker = [await venue.trader() for _ in range(3)]
    name, second = ticker(), ticker()
    await maker.protect(name, quantity=12, window_seconds=60)
    await maker.mass_quote(name, EXPIRY, chain(name, 5))
    await other.mass_quote(name, EXPIRY, chain(name, 6))
    await other.place("sell", call(second, 50), quantity=100, price=1)
    wanted = call(f"{name} + {second}", 150) if on_basket else call(name, 100)
    limit = (await taker.quote(wanted, size=30, in_full=True)).ask
    assert limit > 6 + on_basket  # Without the protection, all 30 are on offer within 5 cents of the best.
    order = await taker.place("buy", wanted, quantity=30, price=limit, time_in_force="ioc")
    assert (await closing(taker, order)).order.cumulative_quantity == 30
    (pulled,) = await take(maker.reports(), 1, lambda report: report.exec_type == "cancelled")
    assert pulled.order.cancel_reason == "protection"
    assert sum(fill.last_quantity for fill in await maker.fills()) == 12
    assert await maker.orders() == []
    assert (await refused(maker.mass_quote(name, EXPIRY, chain(name, 5))))[0] is Code.PROTECTION_TRIPPED
    assert (await maker.reset_protection(name)).quantity == 12
    assert (await maker.mass_quote(name, EXPIRY, chain(name, 5))).count == 40


async def test_a_protection_that_makes_no_sense_is_refused(venue):
    maker, name = await venue.trader(), ticker()
    assert await refused(maker.protect(name, quantity="1.5")) == (Code.OFF_LOT, "quantity")
    assert await refused(maker.protect(name, quantity=-1)) == (Code.NOT_POSITIVE, "quantity")
    assert (await refused(maker.protect(name, quantity=1, window_seconds=0)))[1] == "window_seconds"
    assert await refused(maker.protect("A + B", quantity=1)) == (Code.INVALID_TICKER, "underlying")
    assert await refused(maker.reset_protection(name)) == (Code.INVALID_VALUE, "underlying")


async def test_a_maker_that_moves_strike_by_strike_loses_its_stale_quote(venue):
    maker, name = await venue.trader(), ticker()
    stale = await maker.place("sell", call(name, 100), quantity=1, price="5.10")
    new = await maker.place("buy", call(name, 105), quantity=1, price=6)
    assert (await closing(maker, stale)).order.cancel_reason == "self_trade"
    assert [order.order_id for order in await maker.orders()] == [new.order_id]
    assert await maker.fills() == []
