"""Which columns of a table hold which fields."""

from functools import lru_cache

from msgspec import Struct

from combex.files.tables.glossary import VENDORS, Glossary
from combex.files.tables.headings import Meaning, meaning_of
from combex.market.contract import OptionType
from combex.market.rejection import quoted

ABSENT = -1
NAMING = ("symbol", "description", "ticker")
"""The fields in which a vendor may put an option's symbol."""

_OF_ORDERS_ONLY = ("id", "account", "quantity", "price")
_OF_ORDERS = (*_OF_ORDERS_ONLY, "side", "type", "underlying", "strike", "expiry", "symbol", "ticker", "size")
_RUNNERS_UP = {"symbol": "description", "quote_date": "time"}

_Columns = list[tuple[int, Meaning]]


class QuoteColumns(Struct, frozen=True):
    """The columns of one order or series. A row of calls beside puts has two legs."""

    columns: dict[str, int]
    type: OptionType | None = None


class Layout(Struct, frozen=True):
    headings: tuple[str, ...]
    legs: tuple[QuoteColumns, ...]
    holds_orders: bool
    repeated: str | None = None
    """A heading that stands more often than the layout can explain."""

    @property
    def prices(self) -> tuple[str, ...]:
        return ("price",) if self.holds_orders else ("bid", "ask")

    def heading(self, column: int) -> str:
        """A column as a message names it."""
        return quoted(self.headings[column]) if self.headings[column] else f"column #{column + 1}"

    def fields(self) -> list[str | None]:
        """What each column is read as, by the name that `--column` takes."""
        names: list[str | None] = [None] * len(self.headings)
        for leg in self.legs:
            for field, column in leg.columns.items():
                if field in _OF_ORDERS if self.holds_orders else field not in _OF_ORDERS_ONLY:
                    shared = all(other.columns.get(field) == column for other in self.legs)
                    names[column] = field if shared or not leg.type else f"{leg.type}_{field}"
        return names

    def spelling(self, field: str) -> str:
        column = self.legs[0].columns.get(field)
        meaning = None if column is None else meaning_of(self.headings[column])
        return meaning.spelling if meaning else ""


@lru_cache(maxsize=256)
def find_layout(headings: tuple[str, ...], glossary: Glossary = VENDORS) -> Layout | None:
    """Recognise the header of an order file or a chain. Any other row gives None."""
    known = glossary.known(headings)
    fields = {meaning.field for _, meaning in known}
    quotes = {"bid", "ask"} <= fields
    signed = {"quantity", "price"} <= fields and fields & {"strike", "symbol"} and not fields & {"bid", "ask"}
    if signed or ({"side", "price"} <= fields and ("type" in fields or not quotes)):
        repeated = _repeated(headings, known, 1, fields)
        return Layout(headings, (_leg(known),), holds_orders=True, repeated=repeated)
    if not quotes or not fields & {"strike", *NAMING}:
        return None
    legs = _labelled_legs(known) or _paired_legs(known) or (_leg(known),)
    repeated = _repeated(headings, known, len(legs), {"bid", "ask", "strike"})
    return Layout(headings, legs, holds_orders=False, repeated=repeated)


def lacking(headings: tuple[str, ...], glossary: Glossary) -> list[str]:
    """Name the columns that keep a row from being a header."""
    fields = {meaning.field for _, meaning in glossary.known(headings)}
    of_orders = fields & {"side", "quantity", "account"} or {"id", "price"} <= fields
    wanted = ("side", "price") if of_orders and not fields & {"bid", "ask"} else ("bid", "ask")
    return [field for field in wanted if field not in fields] or ["strike"]


def _best(known: _Columns, field: str) -> list[int]:
    """The columns with the best heading for a field, from left to right."""
    ranks = {index: meaning.rank for index, meaning in known if meaning.field == field}
    return [index for index, rank in ranks.items() if rank == min(ranks.values())]


def _leg(known: _Columns, type: OptionType | None = None) -> QuoteColumns:
    columns = {meaning.field: _best(known, meaning.field)[0] for _, meaning in known}
    # A second-best column may still be of use: `symbol` holds a ticker as often as an option's symbol.
    for index, meaning in known:
        if index != columns[meaning.field] and meaning.field in _RUNNERS_UP:
            columns.setdefault(
                "ticker" if meaning.spelling == "symbol" else _RUNNERS_UP[meaning.field], index
            )
    return QuoteColumns(columns, type)


def _labelled_legs(known: _Columns) -> tuple[QuoteColumns, ...]:
    """Headings such as `c_Bid` and `p_Bid`. Those with no such label serve both legs."""
    shared = _leg([(index, meaning) for index, meaning in known if meaning.type is None])
    legs = [_leg([(i, meaning) for i, meaning in known if meaning.type is kind], kind) for kind in OptionType]
    return tuple(
        QuoteColumns(shared.columns | leg.columns, leg.type)
        for leg in legs
        if {"bid", "ask"} <= leg.columns.keys()
    )


def _paired_legs(known: _Columns) -> tuple[QuoteColumns, ...]:
    """The same headings twice. Those that stand once serve both legs."""
    if len(_best(known, "bid")) != 2 or len(_best(known, "ask")) != 2:
        return ()
    labels = [meaning.type for _, meaning in known if meaning.field == "symbol" and meaning.type]
    types = labels if len(set(labels)) == len(labels) == 2 else [None, None]
    best = {meaning.field: _best(known, meaning.field) for _, meaning in known}
    return tuple(
        QuoteColumns({field: columns[end] for field, columns in best.items()}, types[end]) for end in (0, -1)
    )


def _repeated(headings: tuple[str, ...], known: _Columns, legs: int, fields: set[str]) -> str | None:
    by_label = [[each for each in known if each[1].type is kind] for kind in (None, *OptionType)]
    crowded = (
        columns
        for field in sorted(fields)
        for labelled, most in zip(by_label, (legs, 1, 1), strict=True)
        if len(columns := _best(labelled, field)) > most
    )
    return next((headings[columns[-1]] for columns in crowded), None)
