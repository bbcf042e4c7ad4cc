"""`combex inspect`: what some files are read as, before anything is cleared."""

from collections import Counter
from itertools import groupby
from operator import attrgetter
from typing import Annotated

import typer
from msgspec.structs import asdict

from combex.files import Reading
from combex.market.order import Order
from combex_services.cli import options
from combex_services.cli.files.loading import read
from combex_services.cli.groups import with_groups
from combex_services.cli.output.terminal import Cell, show, show_json, show_table

_ORDER_KEYS = ("order", "side", "contract", "quantity", "price")
_GROUP_KEYS = ("underlying", "expiry", "series", "orders")


@with_groups
def inspect(
    files: options.Files,
    as_json: options.Json = False,
    first: Annotated[int, typer.Option(metavar="N", min=0, help="How many orders to show.")] = 10,
    *,
    source: options.SourceOptions,
) -> None:
    """Show how files are read: the columns, the first orders, and what is left out."""
    reading = read(files, source)
    groups, orders = _groups(reading), [_row(order) for order in reading.orders[:first]]
    if as_json:
        show_json(
            {
                "columns": [asdict(column) for column in reading.columns],
                "quote_date": reading.quote_date,
                "series": len(reading.series),
                "orders": len(reading.orders),
                "expiries": [dict(zip(_GROUP_KEYS, row, strict=True)) for row in groups],
                "first_orders": [dict(zip(_ORDER_KEYS, row, strict=True)) for row in orders],
                "notes": reading.notes,
            }
        )
        return
    for file, columns in groupby(reading.columns, attrgetter("file")):
        show(file)
        rows = [(f"#{each.position}", each.heading, each.field or "(not read)") for each in columns]
        show_table(("Column", "Heading", "Read as"), rows)
        show()
    if groups:
        show_table([key.title() for key in _GROUP_KEYS], groups)
        show()
    if orders:
        show(f"The first {len(orders):,} of {len(reading.orders):,} orders")
        show_table([key.title() for key in _ORDER_KEYS], orders)
        show()
    for note in reading.notes:
        show(note)


def _groups(reading: Reading) -> list[tuple[Cell, ...]]:
    series = Counter((each.contract.underlyings, each.contract.expiry) for each in reading.series)
    orders = Counter((each.contract.underlyings, each.contract.expiry) for each in reading.orders)
    return [
        (", ".join(assets), str(expiry), count, orders[assets, expiry])
        for (assets, expiry), count in sorted(series.items())
    ]


def _row(order: Order) -> tuple[Cell, ...]:
    return order.id, str(order.side), str(order.contract), order.quantity, order.price
