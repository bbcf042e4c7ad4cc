"""Several files as one set of orders."""

import csv
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from os import PathLike
from pathlib import Path

from python_calamine import CalamineWorkbook

from combex.files.reading import Listing, Reading
from combex.market.contract import Contract
from combex.market.order import Order, Side


def read_orders(
    paths: Iterable[str | PathLike[str]],
    *,
    underlying: str | None = None,
    expiry: date | None = None,
    as_of: date | None = None,
) -> Reading:
    """Read order files and OptionMetrics workbooks."""
    orders: list[Order] = []
    series: dict[Contract, Listing] = {}
    quote_date = None
    for path in map(Path, paths):
        if path.suffix != ".xlsx":
            orders += _order_file(path, underlying, expiry)
            continue
        for row in CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()[1:]:
            cells = [str(cell).removesuffix(".0") for cell in row]
            quote_date = date.fromisoformat(cells[1])
            kind = "call" if cells[6] == "C" else "put"
            contract = Contract(
                kind, cells[2].split()[0], Decimal(cells[7]) / 1000, date.fromisoformat(cells[4])
            )
            series[contract] = Listing(contract, None, None)
            for side, price in zip(Side, cells[8:10], strict=True):
                if Decimal(price) > 0:
                    orders.append(Order.parse(f"{contract} {side}", side, contract, 1, price))
    for order in orders:
        old = series.get(order.contract) or Listing(order.contract, None, None)
        if order.side is Side.BUY:
            series[order.contract] = Listing(old.contract, max(order.price, old.bid or order.price), old.ask)
        else:
            series[order.contract] = Listing(old.contract, old.bid, min(order.price, old.ask or order.price))
    return Reading(tuple(orders), tuple(series.values()), quote_date or as_of, ())


def _order_file(path: Path, underlying: str | None, expiry: date | None) -> Iterator[Order]:
    for number, row in enumerate(csv.DictReader(path.read_text("utf-8-sig").splitlines()), 1):
        basket, due = row.get("underlying") or underlying or "", row.get("expiry") or str(expiry)
        contract = Contract(row["type"], basket, row["strike"], due)
        quantity = row.get("quantity") or 1
        yield Order.parse(
            row.get("id") or f"o{number}",
            row["side"],
            contract,
            quantity,
            row["price"],
            row.get("account", ""),
        )
