"""Users who ask, of the test's own server, for what their role does not allow."""

import asyncio
import json
from contextlib import suppress

import nats.errors
import pytest

from combex.book.state.order import ExecType
from combex.protocol.endpoints import ENDPOINTS, Role
from combex.transport.connection import connect
from combex_services.runtime import names
from combex_services.runtime.names import Service, Stream
from tests.support.live import call, eventually, take, ticker


async def refused(connection, errors, subjects, payload=b"{}"):
    """The subjects on which the server refuses to let a connection publish."""
    for subject in subjects:
        await connection.publish(subject, payload)
    await connection.flush()
    await connection.rtt()
    return [s for s in subjects if any(f'publish to "{s.lower()}"' in str(error).lower() for error in errors)]


async def user(exchange, role=Role.TRADER, name=None):
    errors = []

    async def hear(error):
        errors.append(error)

    return await exchange.raw(role, name, on_error=hear), errors


async def trade(buyer, seller, name):
    await buyer.place("buy", call(name, 100), quantity=1, price=12)
    await seller.place("sell", call(name, 100), quantity=1, price=10)
    return await take(buyer.reports(), 1, lambda report: report.exec_type is ExecType.TRADE)


@pytest.mark.parametrize("role", Role)
async def test_no_role_can_publish_as_another_forge_a_record_or_reach_jetstream(exchange, role):
    connection, errors = await user(exchange, role)
    subjects = [
        *(names.gateway("victim", "cancel_all"), names.keeper("A"), names.journal("A"), names.OPEN_BOOK),
        *(names.FILLS, names.live(names.FILLS), names.reports("victim"), names.settlement("2030-06-21", "A")),
        *("combex.fills", "combex.reports", "combex.tape", "combex.quotes.A.2030-06-21"),
        *("$JS.API.INFO", "$JS.API.DIRECT.GET.REPORTS", "$JS.API.STREAM.CREATE.MINE", "$SYS.REQ.SERVER.PING"),
    ]
    assert await refused(connection, errors, subjects) == subjects


@pytest.mark.parametrize("role", Role)
async def test_a_role_reaches_its_own_endpoints_and_no_others(exchange, role):
    connection, reached = await exchange.raw(role), set()
    for endpoint in 2 * ENDPOINTS:  # A reload for another test's account may turn one request away.
        with suppress(nats.errors.NoRespondersError):
            await connection.request(endpoint.subject, b"not JSON", timeout=10)
            reached.add(endpoint.verb)

    public = {"quote", "quotes", "depth", "markets", "rules", "tape", "unknown_tickers"}
    trading = {
        "place",
        "replace",
        "batch",
        "mass_quote",
        "protect",
        "reset_protection",
        "cancel",
        "cancel_all",
        "orders",
        "positions",
        "heartbeat",
        "reports",
    }
    operating = {"halt", "resume", "auction", "purge", "settle", "statement", "status", "fills"}
    trading |= {"collateral", "order_margin"}
    operating |= {
        "convert",
        "unknown_accounts",
        "deposit",
        "withdraw",
        "account_collateral",
        "short_accounts",
    }
    own = {
        Role.TRADER: trading,
        Role.DOWNSTREAM: {"fills"},
        Role.OBSERVER: {"status"},
        Role.OPERATOR: operating,
    }
    assert reached == public | own[role]


@pytest.mark.parametrize("role", [Role.TRADER, Role.OBSERVER])
async def test_listening_to_everything_shows_the_market_and_no_account_or_order(exchange, role):
    connection, name, heard = await exchange.raw(role), ticker(), []

    async def hear(message):
        heard.append(message)

    await connection.subscribe(">", cb=hear)
    await connection.flush()
    buyer, seller = await exchange.trader(), await exchange.trader()
    (report,) = await trade(buyer, seller, name)
    await buyer.place("buy", call(name, 1), quantity=1, price=1)  # An order that trades at once has no quote.

    kinds = {"tape", "quotes", "depth"}

    async def has_seen_the_market():
        return {m.subject.split(".")[1] for m in heard if name.encode() in m.data} >= kinds

    await eventually(has_seen_the_market)
    assert {tuple(m.subject.split(".")[:2]) for m in heard} == {("combex", kind) for kind in kinds}
    assert "trader" in report.order.account
    everything = b"".join(message.data for message in heard).decode()
    for private in ("trader", f'"{report.order.order_id}"', report.order.client_order_id):
        assert private not in everything


async def test_a_trader_can_neither_see_nor_change_anothers_order(exchange):
    victim, other = await exchange.trader(), await exchange.raw()
    placed = await victim.place("buy", call(ticker(), 100), quantity=1, price=1)
    (before,) = await victim.orders()

    async def ask(verb, **fields):
        request = json.dumps(fields).encode()
        return json.loads((await other.request(f"combex.request.{verb}", request, timeout=10)).data)

    change = {"client_order_id": "x", "order_id": placed.order_id, "quantity": "9", "price": "9"}
    assert (await ask("replace", **change))["code"] == "unknown_order"
    assert (await ask("cancel", order_id=placed.order_id))["code"] == "unknown_order"
    assert (await ask("cancel", client_order_id=placed.client_order_id))["code"] == "unknown_order"
    for verb in ("cancel_all", "orders", "reports", "positions"):
        assert (await ask(verb, account=before.account))["code"] == "unknown_field"
    assert (await ask("reports", after=0))["records"] == []
    assert await victim.orders() == [before]


async def test_a_reply_stays_in_the_askers_account_whatever_subject_it_names(exchange):
    victim = f"victim-{ticker().lower()}"
    watching = await (await exchange.raw(name=victim)).subscribe("combex.reports")
    asker, book = await exchange.raw(), ticker()
    for subject in (
        names.journal(book),
        names.reports(victim),
        names.live(names.reports(victim)),
        "combex.reports",
    ):
        own = await asker.subscribe(subject)
        await asker.publish("combex.request.tape", b"{}", reply=subject)
        assert json.loads((await own.next_msg(10)).data)["type"] == "records"

    async with exchange.store(names.AUDITOR) as store:
        assert await store.last(Stream.JOURNAL, names.journal(book)) is None
        assert await store.last(Stream.REPORTS, names.reports(victim)) is None
    assert watching.pending_msgs == 0


@pytest.mark.parametrize(
    "login", [*(service for service in Service if service is not Service.KEEPER), "auditor"]
)
async def test_only_keepers_may_write_the_journal_and_the_feeds(exchange, login):
    errors, book = [], ticker()

    async def hear(error):
        errors.append(error)

    connection = await connect(
        exchange.url, exchange.folder.registry.service_credentials(login), on_error=hear
    )
    subjects = [names.journal(book), names.reports("nobody"), "$JS.API.STREAM.DELETE.NONE", "$O.archive.C.x"]
    assert await refused(connection, errors, subjects) == subjects
    await connection.close()


async def test_nobody_gets_in_without_a_key(exchange):
    async def ignore(_):
        pass

    with pytest.raises(nats.errors.Error, match="Authorization Violation"):
        await asyncio.wait_for(nats.connect(exchange.url, allow_reconnect=False, error_cb=ignore), 10)
