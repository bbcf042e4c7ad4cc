"""Orders from files, through a private exchange, and back as matches."""

import asyncio
import os
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, aclosing
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from combex.book.answers import AuctionResult, Rejection
from combex.book.names import BASKETS
from combex.client import Client, Operator
from combex.market.amounts import ZERO, plain
from combex.market.match import Fill, Match, Proof, Status
from combex.market.order import Market, Order, Side, split_markets
from combex.market.rejection import Rejected, quoted
from combex.market.terms import Terms
from combex.protocol.endpoints import Role
from combex.protocol.requests import MAX_BATCH, MAX_REQUEST_BYTES, NewOrder
from combex_services.local.child import ProcessFailed
from combex_services.local.exchange import Services, embedded_nats
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import free_port
from combex_services.runtime.names import Service

_OPERATOR = "operator"
_NO_LIMIT = 10**12 - 1
_FILLS_SECONDS = 60.0  # Only a broken relay takes this long.


async def replay(markets: Sequence[Market], terms: Terms, progress: Callable[[float], None]) -> list[Match]:
    """One match for each market. Buyers and sellers get an account each, so no order crosses its own."""
    tradable = split_markets(_in_whole_lots(markets, terms))
    if not tradable:
        return [_match(market, [], {}) for market in markets]
    with tempfile.TemporaryDirectory(prefix="combex-") as path:
        folder = DataFolder(Path(path))
        keys = {side: folder.registry.add(side, Role.TRADER) for side in Side}
        operator_key = folder.registry.add(_OPERATOR, Role.OPERATOR)
        async with AsyncExitStack() as stack:
            _, url = await stack.enter_async_context(embedded_nats(folder, "127.0.0.1", free_port()))
            services = await stack.enter_async_context(_services(folder, url, tradable, terms))
            clearers = {
                Service.COMBO_CLEARER if _has_baskets(m) else Service.SINGLE_CLEARER for m in tradable
            }
            await services.start([Service.KEEPER, Service.GATEWAY, *clearers])
            operator = await stack.enter_async_context(await Operator.connect(url, operator_key))
            file_ids: dict[str, str] = {}
            for side, key in keys.items():
                async with await Client.connect(url, key) as client:
                    orders = [
                        order for market in tradable for order in market.orders if _listed_side(order) is side
                    ]
                    file_ids |= await _place(client, orders)
            results = await _call_auctions(operator, tradable, terms, progress)
            fills = await _collect_fills(operator, sum(result.fill_count for result in results), file_ids)
    return [_match(market, [r for r in results if _is_of(r, market)], fills) for market in markets]


def _listed_side(order: Order) -> Side:
    """To buy a package is to sell its opposite."""
    return Side.BUY if order.side.sign * order.contract.legs[0][1] > 0 else Side.SELL


def _has_baskets(market: Market) -> bool:
    return len(market.underlyings) > 1


def _services(folder: DataFolder, url: str, markets: Sequence[Market], terms: Terms) -> Services:
    rules = folder.path / "rules.toml"
    schedule = f'clearing = "manual"\ndeadline_seconds = {terms.deadline_seconds}'
    limits = "\n".join(
        f"{name} = {_NO_LIMIT}" for name in ("requests_per_second", "open_orders", "order_quantity")
    )
    rules.write_text(
        f'offset = "{terms.offset}"\nrate = "{terms.rate}"\nlot = "{terms.lot}"\n'
        f'exchange_share = "{terms.exchange_share}"\n{f"as_of = {terms.as_of}" if terms.as_of else ""}\n'
        f"[single]\n{schedule}\n[baskets]\n{schedule}\n[limits]\n{limits}\n"
    )
    first_expiry = min(market.expiry for market in markets)
    opening = datetime(first_expiry.year, first_expiry.month, first_expiry.day, tzinfo=UTC).timestamp()
    arguments = ["--rules", str(rules), f"--clock-offset={opening - time.time()}", "--log-level", "warning"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("COMBEX_")}
    return Services(folder, url, arguments, environment)


def _in_whole_lots(markets: Sequence[Market], terms: Terms) -> list[Order]:
    """`clear` leaves an order's odd remainder aside, and the gateway would refuse the order for it."""
    return [
        replace(order, quantity=order.quantity - order.quantity % terms.lot)
        for market in markets
        for order in market.orders
        if order.quantity >= terms.lot
    ]


async def _place(client: Client, orders: list[Order]) -> dict[str, str]:
    """Returns the file's id for each of the exchange's."""
    file_ids: dict[str, str] = {}
    for batch in _batches(orders):
        items = [
            NewOrder(str(number), order.contract.id, order.side, plain(order.quantity), plain(order.price))
            for number, order in enumerate(batch, len(file_ids))
        ]
        for order, result in zip(batch, await client.batch(items), strict=True):
            if isinstance(result, Rejection):
                raise Rejected(result.code, result.field, f"order {quoted(order.id)}: {result.reason}")
            file_ids[result.order_id] = order.id
    return file_ids


def _batches(orders: list[Order]) -> list[list[Order]]:
    batches: list[list[Order]] = []
    size = 0
    for order in orders:
        order_bytes = len(order.contract.id) + 200
        if not batches or len(batches[-1]) == MAX_BATCH or size + order_bytes > MAX_REQUEST_BYTES:
            batches.append([])
            size = 0
        batches[-1].append(order)
        size += order_bytes
    return batches


async def _call_auctions(
    operator: Operator, markets: Sequence[Market], terms: Terms, progress: Callable[[float], None]
) -> list[AuctionResult]:
    calls = dict.fromkeys((BASKETS if _has_baskets(m) else m.underlyings[0], m.expiry) for m in markets)
    results: list[AuctionResult] = []
    for done, (book, expiry) in enumerate(calls, 1):
        seconds = (terms.deadline_seconds + 10) * sum(market.expiry == expiry for market in markets)
        called = await operator.auction(book, expiry, wait_seconds=seconds)
        if called.failures:
            raise ProcessFailed(f"an auction came to no result: {called.failures[0]}")
        results += called.results
        progress(done / len(calls))
    return results


async def _collect_fills(operator: Operator, count: int, file_ids: dict[str, str]) -> dict[str, Fill]:
    fills: dict[str, Fill] = {}
    async with asyncio.timeout(_FILLS_SECONDS), aclosing(operator.fills()) as executions:
        for _ in range(count):
            execution = await anext(executions)
            name = file_ids[execution.order_id]
            if package := execution.package:
                earlier = fills[name].legs if name in fills else ()
                fills[name] = Fill(name, package.quantity, package.price, (*earlier, execution.price))
            else:
                fills[name] = Fill(name, execution.quantity, execution.price)
    return fills


def _is_of(result: AuctionResult, market: Market) -> bool:
    return result.expiry == market.expiry and result.underlyings[0] in market.underlyings


def _match(market: Market, results: list[AuctionResult], fills: dict[str, Fill]) -> Match:
    """A market has one result, unless orders of less than a lot made it up or held it together."""
    return Match(
        fills=tuple(fills[order.id] for order in market.orders if order.id in fills),
        offset=sum((result.offset for result in results), ZERO),
        surplus=sum((result.surplus for result in results), ZERO),
        bound=sum((result.bound for result in results), ZERO),
        status=Status.DEADLINE if any(r.status is Status.DEADLINE for r in results) else Status.OPTIMAL,
        proof=max((result.proof for result in results), key=list(Proof).index, default=Proof.EXACT),
        scenarios=(),
        seconds=sum(result.seconds for result in results),
    )
