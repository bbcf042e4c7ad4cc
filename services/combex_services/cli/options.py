"""Options of the commands that read files. Amounts stay text until they are read exactly."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from combex.files.given import DateOrder, DecimalMark
from combex.market.terms import DEFAULT_LOT, OffsetRule

_TERMS, _FILES = "Terms of the auction", "What a file lacks or leaves ambiguous"


def _option(name: str, metavar: str | None, panel: str | None, text: str) -> object:
    return typer.Option(name, metavar=metavar, rich_help_panel=panel, help=text)


Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="Order files and option chains, in CSV, JSON, xlsx or Parquet."),
]
Json = Annotated[bool, _option("--json", None, None, "Print JSON instead of tables.")]

Offset = Annotated[
    OffsetRule,
    _option("--offset", None, _TERMS, "Whether a match may leave a fixed debt or claim at expiry."),
]
Rate = Annotated[
    str, _option("--rate", "R", _TERMS, "Interest, continuously compounded, ACT/365: 0.05 is 5%.")
]
AsOf = Annotated[
    str | None,
    _option(
        "--as-of",
        "DATE",
        _TERMS,
        "The day to discount to, and which of a file's quote dates to read. Default: the file's, else today.",
    ),
]
Lot = Annotated[str, _option("--lot", "Q", _TERMS, "Every fill is a whole number of these.")]
ExchangeShare = Annotated[
    str, _option("--exchange-share", "0..1", _TERMS, "The share of the surplus that the exchange keeps.")
]
Deadline = Annotated[float, _option("--deadline", "SECONDS", _TERMS, "The time allowed for each market.")]

Underlying = Annotated[str | None, _option("--underlying", "TICKER", _FILES, "For rows that name none.")]
Expiry = Annotated[str | None, _option("--expiry", "DATE", _FILES, "For rows that name none.")]
Dates = Annotated[DateOrder | None, _option("--date-order", None, _FILES, "How to read 01/02/2030.")]
Decimals = Annotated[
    DecimalMark | None, _option("--decimal", None, _FILES, "The decimal mark, for numbers such as 1,050.")
]
StrikeDivisor = Annotated[
    int | None,
    _option("--strike-divisor", "N", _FILES, "1000 if a chain writes the strike 150 as 150000, or 1."),
]
Columns = Annotated[
    list[str] | None,
    _option("--column", "FIELD=HEADING", _FILES, "What a column holds, such as bid=PX_BID. May repeat."),
]
Baskets = Annotated[
    list[str] | None,
    _option(
        "--basket", "NAME=SUM", _FILES, "Read options on NAME as on a sum, such as 'PAIR=A + B'. May repeat."
    ),
]


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """How to read the files, and as of when."""

    rate: Rate = "0"
    as_of: AsOf = None
    underlying: Underlying = None
    expiry: Expiry = None
    date_order: Dates = None
    decimal: Decimals = None
    strike_divisor: StrikeDivisor = None
    basket: Baskets = None
    column: Columns = None


@dataclass(frozen=True, kw_only=True)
class AuctionOptions:
    offset: Offset = OffsetRule.FREE
    lot: Lot = str(DEFAULT_LOT)
    deadline: Deadline = 60
