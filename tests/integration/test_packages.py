"""Packages through the running services, under examples/venue.toml, while a maker requotes."""

import asyncio
import itertools
from contextlib import asynccontextmanager
from decimal import Decimal

import pytest

from combex import Client, Code, NewOrder, Order, PackageFill, Terms, TwoSidedQuote, split_markets
from combex_services.local.replay import replay
from combex_services.runtime.names import Service
from tests.support.expect import closing, holdings, refusal, trades
from tests.support.live import EXPIRY, VENUE, call, command, put, running_exchange, take, ticker


@pytest.fixture(scope="module")
async def venue(nats, tmp_path_factory):
    rules = VENUE.replace("rate = 0.04", "rate = 0.0004")  # Over a century.
    async with running_exchange(nats, tmp_path_factory.mktemp("venue"), rules=rules, funds=10**9) as exchange:
        yield exchange


def spread(name, low, high):
    return f"{call(name, low)} - {call(name, high)}"


@asynccontextmanager
async def requoting(venue, *names):
    """Calls are worth 14, 8 and 4, and puts 4, 8 and 14. Bids and asks are 0.5 or 0.51 from that."""
    maker, stop = await venue.trader(), asyncio.Event()

    async def quote(edge):
        for name in names:
            worth = {call(name, 90): 14, call(name, 100): 8, call(name, 110): 4}
            worth |= {put(name, 90): 4, put(name, 100): 8, put(name, 110): 14}
            quotes = [TwoSidedQuote.of(c, bid=w - edge, ask=w + edge, size=10) for c, w in worth.items()]
            await maker.mass_quote(name, EXPIRY, quotes)

    async def requote():
        for edge in itertools.islice(itertools.cycle(["0.51", "0.5"]), 1000):
            if stop.is_set():
                return
            await quote(Decimal(edge))
            await asyncio.sleep(0.03)

    await quote(Decimal("0.5"))
    task = asyncio.create_task(requote())
    try:
        yield maker
    finally:
        stop.set()
        await task


async def test_two_spreads_fill_a_wider_one_and_everything_downstream_is_in_legs(venue):
    name, (first, second, taker) = ticker(), [await venue.trader() for _ in range(3)]
    downstream = await venue.downstream()
    async with requoting(venue, name):
        await first.place("sell", spread(name, 90, 100), quantity=3, price="6.1")
        await second.place("buy", spread(name, 110, 100), quantity=3, price="-4.1")
        wide = await taker.place("buy", spread(name, 90, 110), quantity=2, price="10.4", time_in_force="fok")
        report = await closing(taker, wide)
    low, high = report.legs
    assert (report.last_quantity, low.price - high.price) == (2, report.last_price)
    assert Decimal("10.2") <= report.last_price <= Decimal("10.4")
    assert holdings(await taker.positions()) == {call(name, 90): 2, call(name, 110): -2}
    assert holdings(await second.positions()) == {call(name, 100): -2, call(name, 110): 2}
    assert (await taker.positions()).cash == -2 * report.last_price

    fills = await take(downstream.fills(), 6, lambda fill: fill.match_id == report.match_id)
    assert {(fill.fill_count, len(fill.contract.legs)) for fill in fills} == {(6, 1)}
    whole = PackageFill(spread(name, 90, 110), "buy", 2, report.last_price)
    assert [(f.contract.id, f.side, f.quantity, f.package) for f in fills if f.order_id == wide.order_id] == [
        (call(name, 90), "buy", 2, whole),
        (call(name, 110), "sell", 2, whole),
    ]
    (trade,) = await take(taker.tape(0), 1, lambda trade: trade.match_id == report.match_id)
    assert trade.leg_count == len(trade.legs) == 6
    assert {(leg.package.id, leg.package.side) for leg in trade.legs} == {
        (spread(name, 90, 100), "sell"),
        (spread(name, 100, 110), "sell"),
        (spread(name, 90, 110), "buy"),
    }


async def test_a_credit_spread_from_the_command_line_fills_against_its_legs(venue):
    name, taker = ticker(), await venue.trader("creditor")
    login = ("--data", venue.folder.path, "--account", "creditor")
    async with requoting(venue, name) as maker:
        package = f"-{call(name, 90)} + {call(name, 100)}"
        done = await command("order", "buy", package, "--quantity", 2, "--price", "-4.9", "--wait", *login)
        assert done.status == 0, done.err
        assert {len(report.order.contract.legs) for report in await trades(maker, 2)} == {1}
    statement = await taker.positions()
    assert holdings(statement) == {call(name, 90): -2, call(name, 100): 2}
    assert Decimal("9.8") <= statement.cash <= 10
    assert f"sell 2 {call(name, 90)} at" in done.out


async def test_an_index_option_against_options_on_its_stocks_fills_across_books(venue):
    a, b, taker, seller = ticker(), ticker(), await venue.trader(), await venue.trader()
    index = call(" + ".join(sorted([a, b])), 200)
    async with requoting(venue, a, b):
        await seller.place("sell", index, quantity=3, price=13)
        package = f"{index} - {call(a, 100)} - {call(b, 100)}"
        report = await closing(taker, await taker.place("buy", package, quantity=3, price="-1.9"))
    assert (report.order.status, report.book) == ("filled", "baskets")
    assert -2 <= report.last_price <= Decimal("-1.9")
    assert holdings(await taker.positions()) == {index: 3, call(a, 100): -3, call(b, 100): -3}


async def test_a_package_is_replaced_to_any_net_price_and_an_option_is_not(venue):
    name, trader = ticker(), await venue.trader()
    collar, single = await trader.batch(
        [
            NewOrder.of("buy", f"{put(name, 90)} - {call(name, 110)}", quantity=1, price=0),
            NewOrder.of("buy", call(name, 200), quantity=1, price=1),
        ]
    )
    await trader.replace(collar.order_id, quantity=2, price="-0.25")
    assert (await trader.cancel(collar.order_id)).price == Decimal("-0.25")
    assert (await refusal(trader.replace(single.order_id, quantity=1, price=0))).code is Code.NOT_POSITIVE


async def test_what_breaks_a_rule_in_any_leg_is_refused(venue):
    name, trader = ticker(), await venue.trader()
    ratio = f"{call(name, 90)} - 3 {call(name, 100)}"
    quote = TwoSidedQuote.of(ratio, bid=1, size=1)
    for request, words in [
        (trader.place("buy", spread(name, 90, "100.001"), quantity=1, price=1), "strike 100.001"),
        (trader.place("buy", ratio, quantity=1, price="-0.005"), "price is -0.01 or 0"),
        (trader.place("buy", ratio, quantity=1, price=-2_000_000), "price is -1000000"),
        (trader.place("buy", ratio, quantity=400_000, price=1), "1200000 of one leg"),
        (trader.place("buy", f"{ratio} + C({name}, 1, 2130-07-19)", quantity=1, price=1), "one expiry"),
        (trader.mass_quote(name, EXPIRY, [quote]), "a package can't be mass-quoted"),
    ]:
        assert words in (await refusal(request)).reason


async def test_a_replay_gives_each_package_one_fill_with_its_legs():
    orders = [
        Order.parse("bull", "buy", spread("A", 90, 100), 2, 6),
        Order.parse("bear", "buy", spread("A", 100, 90), 2, -4),
    ]
    (match,) = await replay(split_markets(orders), Terms(), lambda share: None)
    bull, bear = match.fills
    assert (match.surplus, bull.quantity, bear.quantity, bull.legs) == (4, 2, 2, bear.legs)
    assert bull.price == -bear.price == bull.legs[0] - bull.legs[1]


async def test_a_backup_keeps_packages_and_passes_the_audit(venue, nats, tmp_path):
    name, buyer, seller = ticker(), await venue.trader(), await venue.trader("lasting")
    await seller.place("buy", spread(name, 100, 90), quantity=3, price=-5)
    report = await closing(buyer, await buyer.place("buy", spread(name, 90, 100), quantity=1, price=5))
    assert (await command("admin", "backup", tmp_path / "all.zip", "--data", venue.folder.path)).status == 0
    assert (await command("admin", "restore", tmp_path / "all.zip", "--data", tmp_path / "new")).status == 0
    async with (
        running_exchange(
            nats, tmp_path / "new", rules=VENUE, services=(Service.GATEWAY, Service.KEEPER)
        ) as restored,
        await Client.connect(restored.url, venue.folder.registry.credentials("lasting")) as again,
    ):
        assert await again.orders() == await seller.orders() != []
        audit = await command("audit", "--data", restored.folder.path)
    assert (audit.status, report.last_price) == (0, 5), audit.err
    assert not venue.logs("attempt_failed")
