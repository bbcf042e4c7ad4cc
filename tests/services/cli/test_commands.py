import asyncio
import json
import socket
from functools import partial

import pytest

from combex.protocol.endpoints import Role
from tests.services.cli.running import combex
from tests.support.expect import closing
from tests.support.live import EXPIRY, call, eventually, ticker


@pytest.fixture(autouse=True)
def no_login_from_the_environment(monkeypatch):
    for name in ("URL", "CREDENTIALS", "TLS_CA", "DATA", "ACCOUNT"):
        monkeypatch.delenv(f"COMBEX_{name}", raising=False)


@pytest.fixture
def shell(exchange, capsys):
    """Make an account, and give a function that runs commands as it."""

    async def run(name, *arguments):
        login = ["--data", exchange.folder.path, "--account", name]
        return await asyncio.to_thread(combex, capsys, *arguments, *login)

    async def log_in(role=Role.TRADER):
        name = ticker().lower()
        await exchange.raw(role, name)
        return partial(run, name)

    return log_in


def documents(ended):
    assert ended.status == 0, ended.err
    return [json.loads(line) for line in ended.out.splitlines()]


def order(side, contract, quantity, price):
    return "order", side, contract, "--quantity", quantity, "--price", price


async def test_a_trader_places_replaces_lists_and_cancels(shell):
    alice, name = await shell(), ticker()
    (first,) = documents(await alice(*order("buy", call(name, 100), 3, 5), "--id", "[red]x", "--json"))
    await alice(*order("SELL", call(name, 110), 1, 9), "--expire-time", "2130-01-02T03:04+01:00")
    assert "[red]x" in (await alice("orders")).out
    assert (await alice("replace", first["order_id"], "--price", "5.50")).status == 0

    (listed,) = documents(await alice("orders", "--underlying", name, "--json"))
    assert [(each["quantity"], each["price"]) for each in listed["orders"]] == [("3", "5.5"), ("1", "9")]
    assert "till 2130-01-02 02:04:00" in (await alice("orders")).out
    assert (await alice("cancel", "--id", "[red]x")).out.endswith("cancelled (requested), 0 filled\n")
    assert (await alice("cancel", "--expiry", EXPIRY)).out == "Cancelled 1 order.\n"
    assert (await alice("orders")).out == "No open orders.\n"


async def test_a_trade_shows_in_fills_positions_and_every_feed(shell, exchange):
    alice, back_office, bob = await shell(), await shell(Role.DOWNSTREAM), await exchange.trader()
    name = ticker()
    await bob.place("sell", call(name, 100), quantity=5, price=10)
    assert (
        documents(await alice("price", call(name, 101), "--size", 2, "--in-full", "--json"))[0]["ask"] == "10"
    )
    (market,) = documents(await alice("watch", "quotes", name, "--count", 1, "--json"))
    assert market["quotes"][0]["listed_ask"] == "10"
    assert name in (await alice("markets")).out.split()

    buying = (*order("buy", call(name, 100), 5, 12), "--id", "once", "--wait", "--json")
    replies = documents(await alice(*buying))
    assert [reply.get("exec_type") for reply in replies] == [None, "new", "trade"]
    assert documents(await alice(*buying)) == replies
    assert documents(await alice("watch", "reports", "--after", 0, "--count", 2, "--json")) == replies[1:]
    assert documents(await alice("fills", "--json")) == [{"fills": replies[2:]}]
    assert (await alice("fills", "--after", 2)).out == "No fills.\n"

    async def booked():
        return "Cash -55: premiums -55, settlements 0." in (await alice("positions")).out

    await eventually(booked)
    for feed in ("tape", "fills"):
        shown = await back_office("watch", feed, "--after", 0, "--count", 1)
        assert (shown.status, shown.out.split()[0]) == (0, "1")


async def test_an_operator_halts_resumes_calls_an_auction_cancels_and_sees_it_all(shell, exchange):
    operator, name = await shell(Role.OPERATOR), ticker()
    alice = await exchange.trader(name.lower())
    placed = await alice.place("buy", call(name, 100), quantity=1, price=1)

    assert (await operator("admin", "halt", name)).out == f"{name} is halted, with 1 open order.\n"
    rows = [line.split() for line in (await operator("status")).out.splitlines()]
    assert [name, "keeper-1", "halted", "1"] in [row[:4] for row in rows]
    assert {"gateway", "single", "combo"} <= {row[0] for row in rows if row}
    assert documents(await operator("admin", "resume", name, "--json"))[0]["halted"] is False
    assert documents(await operator("admin", "auction", name, "--json"))[0]["results"][0]["fill_count"] == 0
    assert (await operator("admin", "cancel", "--trader", name.lower())).out == "Cancelled 1 order.\n"
    assert (await closing(alice, placed)).order.cancel_reason == "operator"
    assert documents(await operator("admin", "statement", name.lower(), "--json"))[0]["cash"] == "0"


async def test_a_mistake_ends_with_status_2_and_says_what_to_do(shell):
    alice, operator, contract = await shell(), await shell(Role.OPERATOR), call(ticker(), 1)
    for run, arguments, words in [
        (alice, order("buy", contract, 1, "1,5"), 'price "1,5" is not a number'),
        (alice, order("buy", "C(\x1b[2J, 1)", 1, 1), "\\x1b[2J"),
        (alice, (*order("buy", contract, 1, 1), "--expire-time", "2130-01-01T10:00"), "with its zone"),
        (alice, ("cancel",), "say what to cancel"),
        (alice, ("cancel", "A-1", "--all"), "not both"),
        (alice, ("replace", "A-1", "--price", 1), 'no open order "A-1"'),
        (alice, ("orders", "--expiry", "June"), "not a date"),
        (alice, ("orders", "--credentials", "key.nk"), "not both"),
        (alice, ("admin", "halt", "A"), "role is operator"),
        (operator, ("orders",), "role is trader"),
        (operator, ("admin", "cancel"), "say what to cancel"),
        (operator, ("admin", "settle", "2020-01-17", "A:5"), "such as AAPL=212.5"),
        (operator, ("admin", "settle", "2020-01-17", "A=5", "A=6"), "twice"),
        (operator, ("admin", "settle", EXPIRY, "A=5"), "still trading"),
    ]:
        ended = await run(*arguments)
        assert (ended.status, ended.out, words in ended.err) == (2, "", True), ended.err


async def test_a_command_logs_in_from_the_environment(exchange, capsys, monkeypatch):
    monkeypatch.setenv("COMBEX_URL", exchange.url)
    monkeypatch.setenv("COMBEX_CREDENTIALS", str(exchange.account()))
    assert (await asyncio.to_thread(combex, capsys, "orders")).out == "No open orders.\n"


async def test_a_command_says_when_there_is_no_exchange_or_no_such_account(exchange, capsys, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))  # Ours, and not listening.
        url = f"nats://127.0.0.1:{deaf.getsockname()[1]}"
        for arguments, status, words in [
            (["--data", tmp_path, "--account", "alice"], 1, "no exchange is running"),
            (["--url", url, "--credentials", exchange.account()], 1, "is the exchange running?"),
            (["--data", exchange.folder.path, "--account", "nobody"], 2, 'no account "nobody"'),
            (["--url", url, "--credentials", tmp_path / "none.nk"], 2, "No such file"),
            (["--data", tmp_path], 2, "say who is trading"),
        ]:
            ended = await asyncio.to_thread(combex, capsys, "orders", *arguments)
            assert (ended.status, words in ended.err) == (status, True), ended.err


async def test_a_protection_is_set_reset_and_switched_off(shell):
    trader, name = await shell(), ticker()
    assert "at most 50 in 2.5 s" in (await trader("protect", name, "--quantity", 50, "--window", 2.5)).out
    (reset,) = documents(await trader("protect", name, "--reset", "--json"))
    assert (reset["quantity"], reset["window_seconds"]) == ("50", 2.5)
    assert "off" in (await trader("protect", name, "--quantity", 0)).out
    assert "no protection" in (await trader("protect", name, "--reset")).err
    assert "give a --quantity" in (await trader("protect", name)).err
