"""Orders as a solver sees them, and the way back from its fills to the orders."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from msgspec import Struct

from combex.market.amounts import exactly
from combex.market.contract import Contract
from combex.market.order import Order, Side

Filled = list[tuple[Order, Decimal]]
"""Orders with the quantity that each trades, before prices are set."""


class Column(Struct):
    """The orders of one contract, side and price, oldest first, and the whole lots that they hold."""

    contract: Contract
    side: Side
    price: Decimal
    lots: int
    orders: list[Order]


def merge_orders(orders: Iterable[Order], lot: Decimal) -> list[Column]:
    """Merge orders into columns, in the order of their oldest. Less than a lot of an order can't trade."""
    columns: dict[tuple[str, Side, Decimal], Column] = {}
    with exactly():
        for order in orders:
            if lots := int(order.quantity // lot):
                key = (order.contract.id, order.side, order.price)
                if (column := columns.get(key)) is None:
                    columns[key] = Column(order.contract, order.side, order.price, lots, [order])
                else:
                    column.lots += lots
                    column.orders.append(order)
    return list(columns.values())


def allocate(columns: Sequence[Column], lots: Sequence[int], lot: Decimal) -> Filled:
    """Hand the `lots` filled in each column to the orders of its contract and side: by price, then time.

    Moving a fill to a better price leaves the liability as it was, and can only raise the surplus.
    """
    left: dict[tuple[str, Side], int] = {}
    for column, count in zip(columns, lots, strict=True):
        if count:
            key = (column.contract.id, column.side)
            left[key] = left.get(key, 0) + int(count)
    queue = [column for column in columns if (column.contract.id, column.side) in left]
    filled: Filled = []
    with exactly():
        for column in sorted(queue, key=lambda column: -column.side.sign * column.price):
            key = (column.contract.id, column.side)
            for order in column.orders:
                if not left[key]:
                    break
                count = min(left[key], int(order.quantity // lot))
                left[key] -= count
                filled.append((order, count * lot))
    return filled
