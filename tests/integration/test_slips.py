"""Mistyped names and prices, and conversions, through the command and the running services."""

import asyncio
import json
import os
import signal
import subprocess
import sys
from decimal import Decimal

import pytest

from combex import TwoSidedQuote
from combex.protocol.endpoints import Role
from tests.integration.test_settlement import SERVICES, pass_the_close
from tests.services.cli.running import combex
from tests.support.expect import closing, refusal, trades
from tests.support.live import EXPIRY, call, put

MAIN = "from combex_services.cli import main; main()"
RULES = """
lot = 1
exchange_share = 1
close_time = 16:00:00
"""


@pytest.fixture
def shell(capsys):
    async def run(exchange, *arguments, account="boss"):
        login = ["--account", account]
        return await asyncio.to_thread(combex, capsys, *arguments, "--data", exchange.folder.path, *login)

    return run


async def trade(buyer, seller, contract, quantity, price):
    await seller.place("sell", contract, quantity=quantity, price=price)
    await closing(buyer, await buyer.place("buy", contract, quantity=quantity, price=price))


async def test_slips_get_warnings_and_a_terminal_is_asked_first(own_exchange, shell, monkeypatch):
    async with own_exchange(rules=RULES, services=SERVICES) as exchange:
        alice, bob = await exchange.trader("alice"), await exchange.trader("bob")
        operator = await exchange.operator()
        await exchange.raw(Role.OPERATOR, "boss")
        await trade(alice, bob, call("AAPL", 200), 3, 12)
        await trade(alice, bob, put("PULLED", 50), 1, 2)
        await alice.place("buy", call("AAPL + MSFT", 900), quantity=1, price=1)
        quotes = [
            TwoSidedQuote.of(call("AAPL", 200), bid=11, ask=13, size=5),
            TwoSidedQuote.of(put("AAPL", 220), bid=10, ask=12, size=5),
        ]
        await bob.mass_quote("AAPL", EXPIRY, quotes)

        for account, arguments, nearest in [
            ("boss", ("admin", "halt", "APPL"), "AAPL"),
            ("boss", ("admin", "resume", "appl"), "AAPL"),
            ("boss", ("admin", "auction", "APPL"), "AAPL"),
            ("boss", ("admin", "cancel", "--underlying", "MSTF"), "MSFT"),
            ("boss", ("admin", "cancel", "--trader", "alicee"), "alice"),
            ("boss", ("admin", "statement", "alicee"), "alice"),
            ("boss", ("admin", "settle", EXPIRY, "APPL=210", "--dry-run"), "AAPL"),
            ("boss", ("admin", "convert", "APPL", "NEW", "--dry-run"), "AAPL"),
            ("alice", ("orders", "--underlying", "APPLE"), "AAPL"),
            ("alice", ("cancel", "--underlying", "APPL"), "AAPL"),
            ("alice", ("protect", "APPL", "--quantity", 5), "AAPL"),
        ]:
            ended = await shell(exchange, *arguments, "--json", account=account)
            assert (ended.status, f"did you mean {nearest}?" in ended.err) == (0, True), (arguments, ended)
            assert json.loads(ended.out)
        assert (await shell(exchange, "admin", "statement", "bob")).err == ""
        assert await alice.unknown_tickers(["aapl", "MSFT", "ZZZ"]) == {"ZZZ": None}

        await pass_the_close(exchange)
        assert await bob.orders() == []
        slip = await operator.settle(EXPIRY, {"AAPL": 21000, "PULLED": "4.9"}, dry_run=True)
        assert slip.warnings == [
            "AAPL=21000 is far from its last quotes, which suggest 208 to 213",
            "PULLED=4.9 is far from its last quotes, which suggest 48",
        ]
        assert slip.payments == {"alice": Decimal("62445.1"), "bob": Decimal("-62445.1")}
        assert (await operator.settle(EXPIRY, {})).prices == {}

        keyboard, terminal = os.openpty()
        with (
            monkeypatch.context() as patch,
            os.fdopen(terminal) as stdin,
            os.fdopen(keyboard, "wb", 0) as keys,
        ):
            patch.setattr(sys, "stdin", stdin)
            patch.setattr(sys.stdout, "isatty", lambda: True)
            keys.write(b"n\ny\n")
            declined = await shell(exchange, "admin", "settle", EXPIRY, "AAPL=21")
            assert (declined.status, "far from" in declined.err) == (1, True)
            agreed = await shell(exchange, "admin", "settle", EXPIRY, "AAPL=210")
            assert (agreed.status, agreed.err, "-30" in agreed.out.split()) == (0, "", True)
        script = await shell(exchange, "admin", "settle", EXPIRY, "PULLED=5")
        assert (script.status, "far from" in script.err) == (0, True)
        assert (await alice.positions()).settlements == 3 * 10 + 45


async def test_a_converted_ticker_stops_trading_and_settles_from_its_successors(own_exchange, shell):
    async with own_exchange(rules=RULES, services=SERVICES) as exchange:
        alice, bob = await exchange.trader("alice"), await exchange.trader("bob")
        operator = await exchange.operator()
        await exchange.raw(Role.OPERATOR, "boss")
        await trade(alice, bob, call("OLD", 100), 2, 5)
        await trade(alice, bob, call("OLD + B", 150), 1, 7)
        await trade(alice, bob, put("BOUGHT", 60), 1, 3)
        await trade(alice, bob, call("LATE", 10), 1, 1)
        await trades(bob, 4)
        quotes = [TwoSidedQuote.of(call("OLD", 100), bid=4, ask=6, size=1)]
        await bob.mass_quote("OLD", EXPIRY, quotes)
        await alice.place("buy", call("OLD + B", 500), quantity=1, price=1)
        other = await alice.place("buy", call("B + C", 500), quantity=1, price=1)

        assert (await operator.convert("OLD", "3 X", dry_run=True)).cancelled == 0
        counts = [(await operator.convert("old", "2 MID + 0.5 B", cash=10)).cancelled for _ in range(2)]
        assert counts == [3, 0]
        assert [order.order_id for order in (*await alice.orders(), *await bob.orders())] == [other.order_id]
        assert "MID stands for 3 NEW" in (await shell(exchange, "admin", "convert", "MID", "3 NEW")).out
        await operator.convert("BOUGHT", cash="54.2")
        for ticker, into, words in [
            ("OLD", "2 MID", "final"),
            ("NEW", "OLD", "leads back"),
            ("B", "2 B", "itself"),
            ("B", "C - D", "below zero"),
            ("B", None, "say what"),
        ]:
            assert words in str(await refusal(operator.convert(ticker, into)))

        exchange.services.children["keeper-1"].send(signal.SIGKILL)
        for request in (
            alice.place("buy", call("OLD", 100), quantity=1, price=1),
            alice.place("buy", call("B - MID", 1), quantity=1, price=1),
            bob.mass_quote("OLD", EXPIRY, quotes),
        ):
            assert (await refusal(request)).code == "not_listed"

        await pass_the_close(exchange)
        await operator.convert("LATE", "2 NEW")  # After the close, so not for this expiry.
        waits = {each.contract.id: each.waiting_for for each in (await alice.positions()).positions}
        assert (waits[call("OLD", 100)], waits[call("LATE", 10)]) == (("B", "NEW"), ("LATE",))
        assert "leave it out" in str(await refusal(operator.settle(EXPIRY, {"OLD": 1})))
        assert (await operator.settle(EXPIRY, {"B": 40, "LATE": 11})).waiting_for == ("NEW",)
        assert "final price" in str(await refusal(operator.convert("B", "C", first_expiry=EXPIRY)))
        preview = await operator.settle(EXPIRY, {"NEW": "15.5"}, dry_run=True)
        done = await shell(exchange, "admin", "settle", EXPIRY, "NEW=15.5")
        # OLD is 2 * 3 * 15.5 + 0.5 * 40 + 10 = 123. Its calls pay 2 * 23, and the basket 123 + 40 - 150.
        assert preview.payments["alice"] == 46 + 13
        assert ("OLD 123" in done.out, done.err) == (True, "")
        exchange.services.children["ledger-1"].send(signal.SIGKILL)
        statement = await alice.positions()
        assert (statement.settlements, statement.positions) == (46 + 13 + Decimal("5.8") + 1, [])

        command = [sys.executable, "-c", MAIN, "audit", "--json", "--data", exchange.folder.path]
        audit = json.loads(await asyncio.to_thread(subprocess.check_output, command))
        assert audit["passed"]
        assert audit["conversions"][-1].startswith("OLD stands for 0.5 B + 2 MID and 10 in cash")
