"""What the caller knows that the files may not say."""

from datetime import date
from enum import StrEnum

from msgspec import Struct

from combex.market.basket_names import NO_NAMES, BasketNames


class DateOrder(StrEnum):
    """Whether 01/02/2030 is in January or in February."""

    MONTH_FIRST = "month-first"
    DAY_FIRST = "day-first"


class DecimalMark(StrEnum):
    """Whether 1,050 is above a thousand (point) or just above one (comma)."""

    POINT = "point"
    COMMA = "comma"


class Given(Struct, frozen=True):
    underlying: str | None
    expiry: date | None
    as_of: date | None
    date_order: DateOrder | None
    decimal: DecimalMark | None
    strike_divisor: int | None
    names: BasketNames = NO_NAMES
    chain_underlying: str | None = None
    """`underlying` as a chain takes it: there BRK-B is one asset, and in an order file a difference."""
