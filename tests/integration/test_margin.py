"""Collateral through the running services, under examples/venue.toml."""

import asyncio
import json
import math
import signal
import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from urllib.request import ProxyHandler, build_opener

import pytest

from combex import Accepted, Code, Rejected, TwoSidedQuote
from combex_services.local.exchange import TRADING_SERVICES
from combex_services.local.nats_server import free_port
from combex_services.ops.inspection import inspect
from combex_services.runtime.names import ARCHIVIST, AUDITOR, Service
from combex_services.runtime.storage.journal import load_base
from combex_services.runtime.storage.trim import trim
from tests.support.expect import closing, refusal
from tests.support.live import (
    EXPIRY,
    VENUE,
    WAIT_SECONDS,
    call,
    command,
    eventually,
    put,
    running_exchange,
    ticker,
)

SOON = datetime.now(UTC).date() + timedelta(days=73)
NO_BASKETS = [
    each for each in TRADING_SERVICES if each not in (Service.COMBO_CLEARER, Service.QUOTE_PUBLISHER)
]


@pytest.fixture(scope="module")
async def venue(nats, tmp_path_factory):
    rules = VENUE.replace("rate = 0.04", "rate = 0")  # A century's interest would let cash cover any put.
    async with running_exchange(nats, tmp_path_factory.mktemp("margin"), rules=rules) as exchange:
        yield exchange


async def trade(buyer, seller, contract, price):
    await seller.place("sell", contract, quantity=1, price=price)
    assert (
        await closing(buyer, await buyer.place("buy", contract, quantity=1, price=price))
    ).order.status == "filled"


async def restart(exchange, services, *arguments):
    await exchange.services.stop(*(f"{service}-1" for service in services))
    await exchange.services.start(services, *arguments)


async def test_from_a_deposit_to_a_withdrawal_on_the_command_line(venue):
    await venue.trader("carol")
    await venue.operator()
    name, data = ticker(), ("--data", venue.folder.path)
    venue.account("operator", "cashier")
    as_carol, as_cashier = (*data, "--account", "carol"), (*data, "--account", "cashier")
    order = ("sell", put(name, 100), "--quantity", 2, "--price", 5)

    for _ in range(2):
        deposited = await command("admin", "deposit", "carol", 150, "--reference", "wire-1", *as_cashier)
        assert (deposited.out, deposited.err) == (
            "Recorded a deposit of 150 for carol, with the reference wire-1.\n",
            "",
        )
    assert (
        "require 190. You have 150 free, so you lack 40." in (await command("margin", *order, *as_carol)).out
    )
    refused = await command("order", *order, *as_carol)
    assert (refused.status, "you lack 40 " in refused.err) == (2, True)
    assert "did you mean carol?" in (await command("admin", "deposit", "caroll", 50, *as_cashier)).err
    await command("admin", "deposit", "carol", 50, *as_cashier)
    assert (await command("order", *order, *as_carol)).status == 0
    assert "open orders 190. Free: 10." in (await command("collateral", *as_carol)).out
    assert "has 10 free, and lacks 1;" in (await command("admin", "withdraw", "carol", 11, *as_cashier)).err
    assert (await command("admin", "withdraw", "carol", 10, *as_cashier)).status == 0
    shown = json.loads((await command("admin", "collateral", "carol", "--json", *as_cashier)).out)
    assert (shown["balance"], shown["free"]) == ("190", "0")


@pytest.mark.parametrize(
    ("account", "amount", "field"),
    [
        ("alice", "-5", "amount"),
        ("alice", "0", "amount"),
        ("alice", "1e99", "amount"),
        ("A B\n", "5", "account"),
    ],
)
async def test_a_transfer_that_makes_no_sense_is_refused(venue, account, amount, field):
    assert (await refusal((await venue.operator()).deposit(account, amount))).field == field


async def test_a_reference_or_a_name_of_the_wrong_form_is_told_the_right_one(venue):
    operator = await venue.operator()
    assert "with no spaces" in (await refusal(operator.deposit("alice", 5, reference="wire 1"))).reason
    assert "lower-case letter" in (await refusal(operator.deposit("Alice", 5))).reason


async def test_without_margin_a_deposit_is_refused_and_says_why(exchange):
    assert "[margin]" in (await refusal((await exchange.operator()).deposit("alice", 5))).reason


async def test_orders_sent_at_once_to_many_books_share_one_balance_to_the_last_cent(venue):
    operator, writer = await venue.operator(), await venue.trader("writer")
    await operator.deposit("writer", 7 * 95)
    placing = (writer.place("sell", put(ticker(), 100), quantity=1, price=5) for _ in range(12))
    results = await asyncio.gather(*placing, return_exceptions=True)
    assert sum(isinstance(each, Accepted) for each in results) == 7
    assert {each.code for each in results if isinstance(each, Rejected)} == {Code.INSUFFICIENT_COLLATERAL}
    assert await writer.cancel_all() == 7
    await writer.place("sell", put(ticker(), 100), quantity=7, price=5)


async def test_a_basket_fills_against_a_tightly_funded_maker_who_keeps_requoting(venue):
    operator, maker, taker = await venue.operator(), await venue.trader("maker"), await venue.trader("taker")
    names = [ticker(), ticker()]
    await operator.deposit("maker", 2 * 3 * 95)
    await operator.deposit("taker", 2 * 11)

    async def requote(turn):
        ask = 5 + Decimal(turn % 3) / 100
        quotes = {
            name: [TwoSidedQuote.of(put(name, 100), ask=ask, size=1 + (turn + 1) % 2)] for name in names
        }
        await asyncio.gather(*(maker.mass_quote(name, EXPIRY, quotes[name]) for name in names))

    await requote(0)
    placed = await taker.place("buy", put(" + ".join(names), 200), quantity=1, price=11)
    filled, turn = asyncio.create_task(closing(taker, placed)), 0
    while not filled.done():
        await requote(turn := turn + 1)
        await asyncio.sleep(0.1)
    assert filled.result().order.status == "filled"
    found, ledger = await maker.collateral(), await maker.positions()
    assert (found.positions_require, found.cash) == (200, ledger.cash)
    too_many = [TwoSidedQuote.of(put(names[0], 100), ask=5, size=5)]
    assert (await refusal(maker.mass_quote(names[0], EXPIRY, too_many))).code is Code.INSUFFICIENT_COLLATERAL
    assert (await taker.order_margin("sell", call("UNCAPPED", 100), quantity=1, price=5)).required is None


async def test_a_converted_ticker_that_would_settle_above_its_cap_gets_a_warning(venue):
    operator, buyer, writer = await venue.operator(), await venue.trader("long"), await venue.trader("short")
    old, new = ticker(), ticker()
    await operator.deposit("long", 5)
    await operator.deposit("short", 895)
    await trade(buyer, writer, call(old, 100), 5)
    await operator.convert(old, f"4 {new}")
    assert (await operator.settle(EXPIRY, {new: 250}, dry_run=True)).warnings == []
    assert (await operator.settle(EXPIRY, {new: 251}, dry_run=True)).warnings == [
        f"{old}=1004 is above its cap of 1000, so writers may fall short"
    ]


async def test_settlement_frees_collateral_and_one_beyond_a_cap_shows_as_a_shortfall(own_exchange):
    async with own_exchange(rules=VENUE, services=NO_BASKETS) as exchange:
        alice, bob, operator = (
            await exchange.trader("alice"),
            await exchange.trader("bob"),
            await exchange.operator(),
        )
        await operator.deposit("alice", 200)
        await operator.deposit("bob", 1000)
        await trade(alice, bob, f"C(A, 100, {SOON})", 5)
        # The exchange sells this put itself, and counts on interest to make up the 100 that it may owe.
        await closing(alice, await alice.place("buy", f"P(B, 100, {SOON})", quantity=1, price="99.5"))
        interest = (await operator.statement()).interest
        assert float(interest) == pytest.approx(100 * (1 - math.exp(-0.04 * 73 / 365)))

        port, offset = free_port(), datetime.fromisoformat(f"{SOON}T20:00Z").timestamp() - time.time()
        await restart(exchange, [Service.LEDGER], f"--clock-offset={offset}")
        await exchange.services.stop("keeper-1")
        await operator.settle(SOON, {"B": 0})  # No book hears of it, so they have to ask.
        await exchange.services.start(
            [Service.KEEPER], f"--clock-offset={offset}", "--http", f"127.0.0.1:{port}"
        )

        async def is_paid():
            return (await alice.collateral()).cash == (await alice.positions()).cash > -5

        await eventually(is_paid)
        assert (await bob.collateral()).free == 105
        assert "above its cap of 1000" in (await operator.settle(SOON, {"A": 1200})).warnings[0]
        assert (await bob.collateral()).shortfall == 1100 - 1005
        assert await eventually(operator.short_accounts) == ["bob"]
        with await asyncio.to_thread(
            build_opener(ProxyHandler({})).open, f"http://127.0.0.1:{port}/metrics"
        ) as page:
            assert b"combex_short_accounts 1.0" in page.read()
        assert "lack 96 " in (await refusal(bob.place("buy", put("B", 9), quantity=1, price=1))).reason
        own = await operator.statement()
        assert own.cash < 0 <= own.cash + own.interest
        await operator.withdraw("alice", (await alice.collateral()).balance)
        await operator.deposit("bob", 96)
        await bob.place("buy", put("B", 9), quantity=1, price=1)
        assert await operator.short_accounts() == []


async def test_margin_is_switched_on_over_a_trimmed_journal_and_survives_a_kill_and_a_restore(
    own_exchange, nats, tmp_path
):
    rules = VENUE.replace("rate = 0.04", "rate = 0")
    async with own_exchange(
        rules=rules.replace("enabled = true", "enabled = false"), services=NO_BASKETS
    ) as exchange:
        alice, bob, operator = (
            await exchange.trader("alice"),
            await exchange.trader("bob"),
            await exchange.operator(),
        )
        await trade(alice, bob, put("A", 100), 5)
        await alice.place("sell", put("B", 40), quantity=1, price=3)
        async with exchange.store(ARCHIVIST) as store:

            async def is_trimmed():
                await trim(store, datetime.now(UTC))
                return (base := await load_base(store, "B")) and base.snapshot.orders

            await eventually(is_trimmed)
        (exchange.folder.path / "rules.toml").write_text(rules)
        await restart(exchange, [Service.GATEWAY, Service.KEEPER, Service.LEDGER])

        await exchange.logged("collateral_recalled")  # Shortfalls are found though nobody sends anything.
        assert "lack 96 " in (await refusal(bob.place("buy", put("B", 9), quantity=1, price=1))).reason
        assert await operator.short_accounts() == ["alice", "bob"]
        assert len(await alice.orders()) == 1
        await trade(bob, alice, put("A", 100), 4)
        await operator.deposit("alice", 50, reference="wire")
        exchange.services.children["keeper-1"].send(signal.SIGKILL)
        await operator.deposit("alice", 50, reference="wire")
        before = [await operator.collateral(name) for name in ("alice", "bob")]
        assert [(each.balance, each.free) for each in before] == [(49, 12), (1, 1)]
        backup = await command("admin", "backup", tmp_path / "backup.zip", "--data", exchange.folder.path)
        assert backup.status == 0, backup.err

    await command("admin", "restore", tmp_path / "backup.zip", "--data", tmp_path / "restored")
    async with running_exchange(nats, tmp_path / "restored", rules=rules, services=NO_BASKETS) as restored:
        operator = await restored.operator()
        assert [await operator.collateral(name) for name in ("alice", "bob")] == before
        await operator.withdraw("alice", 12)
        async with restored.store(AUDITOR) as store:
            assert (await inspect(store)).finish().transfers == 2


async def test_only_rules_that_say_so_switch_margin_off(own_exchange):
    async with own_exchange(rules="margin.enabled = true", services=NO_BASKETS) as exchange:
        bob, rules = await exchange.trader("bob"), exchange.folder.path / "rules.toml"
        await (await exchange.operator()).deposit("bob", 1)
        await exchange.services.stop("keeper-1")

        key = exchange.folder.registry.service_credentials(Service.KEEPER)
        async with asyncio.timeout(WAIT_SECONDS):
            forgot = await command("serve", "keeper", "--url", exchange.url, "--credentials", key)
        assert (forgot.status, "has run with margin" in forgot.err) == (1, True)

        rules.write_text("margin.enabled = false")
        await exchange.services.start([Service.KEEPER])
        assert (await bob.place("sell", call("A", 100), quantity=50, price=1)).order_id
