"""Mass quotes through the running services, under examples/venue.toml."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from combex import Client, Code, TwoSidedQuote
from combex_services.runtime.names import ARCHIVIST, Service
from combex_services.runtime.storage.journal import load_base
from combex_services.runtime.storage.trim import trim
from tests.support.expect import refusal, trades
from tests.support.live import EXPIRY, VENUE, call, command, eventually, running_exchange, take, ticker


@pytest.fixture(scope="module")
async def venue(nats, tmp_path_factory):
    async with running_exchange(nats, tmp_path_factory.mktemp("venue"), rules=VENUE, funds=10**9) as exchange:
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


async def test_the_command_quotes_pulls_and_names_a_bad_quote(venue):
    maker, name = await venue.trader("typist"), ticker()
    start = ("mass-quote", name, EXPIRY, "--data", venue.folder.path, "--account", "typist")
    done = await command(*start, "C100=6/6.1", "p90=/0.4", "--size", 3)
    assert done.out == "You have 3 quotes in this market.\n", done.err
    bad = await command(*start, "C100=7/7.1", "P90=1/0.4")
    assert (bad.status, "quotes[1].bid: bid 1 is not below your ask, 0.4" in bad.err) == (2, True)
    assert [(str(o.price), o.quantity) for o in await maker.orders()] == [("6", 3), ("6.1", 3), ("0.4", 3)]
    await command(*start, "--pull")
    assert await maker.orders() == []


async def test_quotes_and_their_sequence_outlast_a_trim_and_a_restore(venue, nats, tmp_path):
    maker, name, data = await venue.trader("lasting"), ticker(), venue.folder.path

    async def is_trimmed():
        """The relay's bookmark, which a trim stays behind, moves on with the journal."""
        await maker.mass_quote(name, EXPIRY, [around(call(name, 100), 7)])
        async with venue.store(ARCHIVIST) as store:
            await trim(store, datetime.now(UTC))
            base = await load_base(store, name)
        return base and base.snapshot.orders

    await maker.mass_quote(name, EXPIRY, [around(call(name, 100), 6)])
    await eventually(is_trimmed)
    last = await maker.mass_quote(name, EXPIRY, [around(call(name, 100), 8)])
    assert (await command("admin", "backup", tmp_path / "all.zip", "--data", data)).status == 0
    assert (await command("admin", "restore", tmp_path / "all.zip", "--data", tmp_path / "new")).status == 0
    async with (
        running_exchange(
            nats, tmp_path / "new", rules=VENUE, services=(Service.GATEWAY, Service.KEEPER)
        ) as restored,
        await Client.connect(restored.url, venue.folder.registry.credentials("lasting")) as again,
    ):
        assert await again.orders() == await maker.orders() != []
        late = await refusal(again.mass_quote(name, EXPIRY, [], sequence=last.sequence - 1))
        assert late.code is Code.SUPERSEDED
        audit = await command("audit", "--data", restored.folder.path)
        assert audit.status == 0, audit.out + audit.err
