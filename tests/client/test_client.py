"""The client on a line that fails."""

import asyncio
import secrets
from contextlib import suppress
from urllib.parse import urlsplit

import nkeys
import pytest

from combex import Client, Observer, Operator
from combex_services.local.nats_server import reload_accounts
from tests.support.expect import refusal
from tests.support.live import call, eventually, take, ticker


class Cable:
    """A relay to the test's own NATS server, which can lose what the server says, or be unplugged."""

    def __init__(self, url):
        self.deaf = self.unplugged = False
        self._server = urlsplit(url)
        self._ends = []

    def cut(self, unplugged=False):
        self.deaf, self.unplugged = False, unplugged
        while self._ends:
            self._ends.pop().close()

    async def carry(self, from_client, to_client):
        if self.unplugged:
            to_client.close()
            return
        from_server, to_server = await asyncio.open_connection(self._server.hostname, self._server.port)
        self._ends += [to_client, to_server]
        await asyncio.gather(self._pump(from_client, to_server), self._pump(from_server, to_client, True))

    async def _pump(self, reader, writer, lossy=False):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                if not (lossy and self.deaf):
                    writer.write(data)
        writer.close()


@pytest.fixture
async def cable(exchange):
    cable = Cable(exchange.url)
    async with await asyncio.start_server(cable.carry, "127.0.0.1", 0) as relay:
        cable.url = f"nats://127.0.0.1:{relay.sockets[0].getsockname()[1]}"
        yield cable
        cable.cut()


async def two_lines(exchange, cable, **options):
    """One account, connected both directly and through the cable."""
    name = ticker().lower()
    direct = await exchange.trader(name)
    return direct, await Client.connect(cable.url, exchange.folder.registry.credentials(name), **options)


async def test_an_order_whose_answer_is_lost_is_sent_again_and_placed_once(exchange, cable):
    direct, alice = await two_lines(exchange, cable)
    async with alice:
        cable.deaf = True
        placing = asyncio.create_task(alice.place("buy", call(ticker(), 100), quantity=1, price=1))
        (order,) = await eventually(direct.orders)
        cable.cut()

        assert (await placing).order_id == order.order_id
        assert await alice.orders() == [order]


async def test_each_report_comes_once_and_in_order_across_lost_messages_and_reconnects(exchange, cable):
    direct, alice = await two_lines(exchange, cable)
    contract = call(ticker(), 100)
    async with alice:
        reports = alice.reports()
        seen = []
        for fault in ("none", "deaf", "none", "unplugged", "deaf"):
            cable.deaf = fault == "deaf"
            if fault == "unplugged":
                cable.cut(unplugged=True)
            for _ in range(3):
                await direct.place("buy", contract, quantity=1, price=1)
            await take(direct.reports(), len(seen) + 3)
            if fault != "none":
                cable.cut()
            seen += [await asyncio.wait_for(anext(reports), 20) for _ in range(3)]

    assert seen == await take(direct.reports(0), 15)
    assert [report async for report in reports] == []


async def test_an_order_given_up_on_is_not_sent_when_the_line_comes_back(exchange, cable):
    _, alice = await two_lines(exchange, cable, retry_seconds=0.5)
    async with alice:
        cable.cut(unplugged=True)
        await refusal(alice.orders())
        error = await refusal(alice.place("buy", call("A", 1), quantity=1, price=1, client_order_id="mine"))
        assert (error.code, str(error).endswith("client order id mine")) == ("unavailable", True)
        cable.cut()

        async def answered():
            with suppress(ValueError):
                return [await alice.orders()]

        assert await eventually(answered) == [[]]


async def test_a_subscriber_learns_that_a_market_emptied_while_it_was_away(exchange, cable):
    direct, alice = await two_lines(exchange, cable)
    name = ticker()
    await direct.place("buy", call(name, 100), quantity=1, price=1)
    async with alice:
        updates = alice.quotes(name)
        assert len((await anext(updates)).quotes) == 1
        cable.cut(unplugged=True)
        await direct.cancel_all()
        await asyncio.sleep(0.5)  # The empty market is published while nobody can hear it.
        cable.cut()
        assert (await take(updates, 1))[0].quotes == []


async def test_a_role_that_may_not_ask_is_told_so_and_not_made_to_wait_for_retries(exchange):
    name = ticker().lower()
    await exchange.trader(name)
    credentials = exchange.folder.registry.credentials(name)
    async with await Operator.connect(exchange.url, credentials, retry_seconds=3600) as pretender:
        error = await refusal(pretender.halt("A"))
    assert (error.code, str(error)) == ("not_allowed", "halt is only for an account whose role is operator")


async def test_a_key_that_the_exchange_does_not_know_is_refused(exchange, tmp_path):
    stranger = tmp_path / "stranger.nk"
    stranger.write_bytes(nkeys.encode_seed(secrets.token_bytes(32), nkeys.PREFIX_BYTE_USER))
    error = await refusal(Observer.connect(exchange.url, stranger, retry_seconds=1))
    assert (error.code, error.field, error.retryable) == ("not_allowed", "credentials", False)


async def test_a_revoked_account_hears_why_its_feed_ends_even_if_it_was_away(exchange, cable):
    name = ticker().lower()
    present = await exchange.trader(name, retry_seconds=3)
    credentials = exchange.folder.registry.credentials(name)
    async with await Client.connect(cable.url, credentials, retry_seconds=3) as away:
        cable.cut(unplugged=True)
        waiting = [asyncio.create_task(refusal(take(each.reports(), 1))) for each in (present, away)]
        exchange.folder.registry.remove(name)
        reload_accounts(exchange.server.send)
        await asyncio.sleep(0.3)
        cable.cut()
        assert [error.code for error in await asyncio.gather(*waiting)] == ["not_allowed"] * 2
