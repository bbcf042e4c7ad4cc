"""From a command's options to its orders and terms."""

from datetime import date, datetime
from pathlib import Path

from msgspec.structs import replace

from combex.files import Reading
from combex.market.amounts import parse_amount, parse_positive
from combex.market.basket import format_basket
from combex.market.basket_names import BasketNames
from combex.market.contract import parse_date
from combex.market.rejection import Code, Rejected, quoted
from combex.market.terms import Terms
from combex_services.cli.options import AuctionOptions, SourceOptions
from combex_services.cli.output.terminal import progress_bar, tell


def load(
    files: list[Path], source: SourceOptions, auction: AuctionOptions, exchange_share: str = "0"
) -> tuple[Reading, Terms]:
    """Check the options before any file is read, and say on standard error what the files held."""
    day = _date(source.as_of, "as_of")
    terms = Terms(
        offset=auction.offset,
        rate=parse_amount(source.rate, "rate"),
        as_of=day or datetime.now().astimezone().date(),
        lot=parse_positive(auction.lot, "lot"),
        exchange_share=parse_amount(exchange_share, "exchange_share"),
        deadline_seconds=auction.deadline,
    )
    reading = read(files, source)
    for note in reading.notes:
        tell(note)
    if terms.rate and not (day or reading.quote_date):
        tell(
            f"the files have no quote date, so interest runs from today, {terms.as_of}; --as-of sets the day"
        )
    return reading, replace(terms, as_of=day or reading.quote_date or terms.as_of)


def read(files: list[Path], source: SourceOptions) -> Reading:
    from combex.files import read_orders  # Every service starts through this package, and reads no file.

    with progress_bar("Reading") as report:
        return read_orders(
            files,
            underlying=source.underlying,
            expiry=_date(source.expiry, "expiry"),
            as_of=_date(source.as_of, "as_of"),
            date_order=source.date_order,
            decimal=source.decimal,
            strike_divisor=source.strike_divisor,
            baskets={name: format_basket(each) for name, each in basket_names(source).weights.items()},
            columns=_columns(source),
            progress=report,
        )


def _columns(source: SourceOptions) -> dict[str, str]:
    columns: dict[str, str] = {}
    for text in source.column or ():
        field, equals, heading = text.partition("=")
        if not equals:
            reason = f"--column {quoted(text)} needs a field and a heading, such as bid=PX_BID"
            raise Rejected(Code.INVALID_VALUE, "column", reason)
        if columns.setdefault(field.strip().lower(), heading) != heading:
            raise Rejected(Code.AMBIGUOUS, "column", f"--column names {quoted(field)} twice; keep one")
    return columns


def basket_names(source: SourceOptions) -> BasketNames:
    definitions = []
    for text in source.basket or ():
        name, equals, basket = text.partition("=")
        if not equals:
            reason = f"--basket {quoted(text)} needs a name and a sum, such as 'PAIR=AAPL + MSFT'"
            raise Rejected(Code.INVALID_VALUE, "basket", reason)
        definitions.append((name.strip(), basket))
    return BasketNames(definitions, "--basket")


def _date(text: str | None, field: str) -> date | None:
    return None if text is None else parse_date(text, field)
