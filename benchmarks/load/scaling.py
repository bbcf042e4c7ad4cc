"""What a second combo clearer adds while basket markets wait, and what its removal costs."""

import asyncio
import time
from collections.abc import Awaitable
from datetime import date, timedelta
from decimal import Decimal
from random import Random

from msgspec.structs import replace

from benchmarks.load.venue import EXPIRY, Venue, running_venue
from combex import Contract, Order, Terms
from combex.study.calibration import calibrate, choose_assets, model_orders
from combex.study.generator import synthetic_market
from combex_services.cli.output.terminal import show_table
from combex_services.runtime.names import Service

_ASSETS, _ORDERS, _NOISE = 8, 150, 2**-4
_RULES = '[baskets]\nclearing = "manual"\ndeadline_seconds = 60'


async def measure_scaling(markets: int) -> None:
    """Every round has the same markets under new expiries, so that no clearer has seen one before."""
    chance = Random(1)
    chains = choose_assets(calibrate(model_orders(), Terms()), _ASSETS, chance)
    books = [synthetic_market(chains, _ORDERS, _NOISE, chance, Terms()).orders for _ in range(markets)]
    async with running_venue(_RULES) as venue:
        rounds = {"One clearer": await _round(venue, books, 0)}
        await venue.services.start([Service.COMBO_CLEARER])
        rounds["A second added"] = await _round(venue, books, 1)
        rounds["It leaves midway"] = await _round(
            venue, books, 2, _remove(venue, rounds["A second added"][0] / 2)
        )
    alone = rounds["One clearer"][0]
    show_table(
        ["Round", "Auctions", "A second", "Ratio", "Total bound"],
        [
            (name, count, f"{count / seconds:.2f}", f"{alone / seconds:.2f}", round(bound, 2))
            for name, (seconds, count, bound) in rounds.items()
        ],
    )


async def _round(
    venue: Venue, books: list[tuple[Order, ...]], number: int, *meanwhile: Awaitable[None]
) -> tuple[float, int, Decimal]:
    await venue.operator.cancel_all()
    first = date.fromisoformat(EXPIRY) + timedelta(number * len(books))
    await venue.rest(
        [_moved(order, first + timedelta(day)) for day, book in enumerate(books) for order in book]
    )
    started, others = time.monotonic(), asyncio.gather(*meanwhile)
    called = await venue.operator.auction("baskets", wait_seconds=600)
    seconds = time.monotonic() - started
    await others
    return seconds, len(called.results), sum((result.bound for result in called.results), Decimal(0))


async def _remove(venue: Venue, after_seconds: float) -> None:
    await asyncio.sleep(after_seconds)
    await venue.services.stop(f"{Service.COMBO_CLEARER}-2")


def _moved(order: Order, expiry: date) -> Order:
    contract = order.contract
    return replace(order, contract=Contract(contract.type, dict(contract.weights), contract.strike, expiry))
