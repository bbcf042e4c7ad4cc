"""Read one series of a chain from its symbol, its columns and the captions around it."""

import re
from datetime import date
from decimal import Decimal
from itertools import chain, groupby
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from combex.files.given import DateOrder, Given
from combex.files.notes import Notes
from combex.files.tables.captions import Hints
from combex.files.tables.headings import option_type
from combex.files.tables.records import Record, Section
from combex.files.values.cells import is_blank, narrow
from combex.files.values.dates import Readings, choose, is_day_of, read_date, readings, settle_order
from combex.files.values.numbers import Numbers
from combex.files.values.symbols import Symbol, one_asset, parse_symbol
from combex.market.amounts import ONE
from combex.market.contract import OptionType
from combex.market.rejection import Code, Rejected, quoted

_AMOUNTS = ("strike", "bid", "ask", "bid_size", "ask_size", "spot")
_SIZES = re.compile(r"([\d,]+) ?[xX*] ?([\d,]+)")
_CODE = re.compile(r"[0-9]{4,8}")
_DATABENTO_NO_PRICE = str(2**63 - 1)
_SATURDAY_OR_HOLIDAY_DAYS = 3  # Old symbols name the Saturday; a holiday adds a day or two.
_SYMBOLS_SAMPLED = 500  # A file keeps to one style of symbol, so a sample shows it.


class SeriesRow(Struct, gc=False):
    """One row's quote for one series, before the file's units and repeats are settled."""

    record: Record
    symbol: Symbol | None
    root: str
    type: OptionType
    strike: Decimal
    expiry: date
    bid: Decimal | None
    ask: Decimal | None
    bid_size: Decimal
    ask_size: Decimal


class SeriesReader:
    def __init__(self, records: list[Record], footer: Hints, given: Given, notes: Notes) -> None:
        self.sections = sections = _sections(records)
        # Equal text is one number only in CSV. Elsewhere a cell may be text or a number.
        delimited = all(section.delimited for section in sections)
        columns = (map(attrgetter(field), records) for field in _AMOUNTS)
        amounts = chain.from_iterable(map(set, columns) if delimited else columns)
        self.numbers = Numbers(amounts, given.decimal, records[0].section.delimited)
        self.date_order = given.date_order or _date_order(records, sections)
        self._amounts: dict[str, Decimal] = {}
        self._agreed: set[tuple[str, str, str, OptionType, Decimal]] = set()
        self._delimited = delimited
        self._footer = footer
        self._given = given
        self._notes = notes
        self._several_captions = len({section.hints.expiry for section in sections}) > 1
        self._symbols_number_series = records[0].symbol[:1].isdigit() and _one_series_each(records)
        self._several_securities = len({record.security for record in records}) > 1

    def read(self, record: Record) -> SeriesRow | None:
        symbol = _symbol(record)
        if symbol and self._delimited and self._only_repeats(record, symbol):
            return self._row(record, symbol, symbol.root, symbol.type, symbol.strike, symbol.expiry)
        kind = option_type(record.type) or option_type(record.side)
        if symbol is None and self._is_no_option(record, kind):
            return None
        strike = None if is_blank(record.strike) else self.numbers.read(record.strike, "strike", rounded=True)
        expiry = self._expiry(record, symbol)
        if symbol is not None:
            if _contradicts(symbol, kind or record.labelled_type, strike, expiry):
                self._notes.leave_out("series whose symbol contradicts their other columns", record.place)
                return None
            if strike not in (None, symbol.strike):  # One is a thousand times the other.
                symbol = replace(symbol, strike=min(strike or symbol.strike, symbol.strike), certain=True)
            elif not record.labelled_type:
                self._agreed.add((record.type, record.side, record.strike, symbol.type, symbol.strike))
            if expiry != symbol.expiry:
                self._notes.say(
                    f"the expiry column says {expiry} where symbols say {symbol.expiry}; the earlier is taken"
                )
                expiry = min(expiry, symbol.expiry)
            kind, strike = symbol.type, symbol.strike
        if strike is None:
            raise Rejected(Code.MISSING_FIELD, "strike", "strike is missing; add it or an option symbol")
        root = symbol.root if symbol else self._root(record)
        return self._row(record, symbol, root, kind or self._implied_type(record), strike, expiry)

    def _only_repeats(self, record: Record, symbol: Symbol) -> bool:
        """Whether the columns say what the symbol does, in words that an earlier row has shown to agree."""
        return (
            (record.type, record.side, record.strike, symbol.type, symbol.strike) in self._agreed
            and (not record.expiry or symbol.expiry in readings(record.expiry))
            and record.section.layout.legs[record.leg].type is None
        )

    def _row(
        self, record: Record, symbol: Symbol | None, root: str, kind: OptionType, strike: Decimal, day: date
    ) -> SeriesRow:
        bid_text, ask_text, known = record.bid_size, record.ask_size, self._amounts.get
        if record.size and (sizes := _SIZES.fullmatch(record.size.replace(",", ""))):
            bid_text, ask_text = sizes.groups()
        bid = known(record.bid) or self._positive(record, record.bid, "bid")
        ask = known(record.ask) or self._positive(record, record.ask, "ask")
        bid_size = known(bid_text) or self._size(record, bid_text, "bid size", bid)
        ask_size = known(ask_text) or self._size(record, ask_text, "ask size", ask)
        return SeriesRow(record, symbol, root, kind, strike, day, bid, ask, bid_size, ask_size)

    def _size(self, record: Record, text: str, field: str, price: Decimal | None) -> Decimal:
        if text and (size := self._positive(record, text, field)):
            return size
        if price and (text or field.replace(" ", "_") in record.section.layout.legs[record.leg].columns):
            self._notes.count("prices whose size is 0 or missing, each taken as an order for 1", record.place)
        return ONE

    def _is_no_option(self, record: Record, kind: OptionType | None) -> bool:
        if len(record.section.layout.legs) > 1 and is_blank(record.bid) and is_blank(record.ask):
            return True  # Only the other type is listed at this strike.
        named = record.symbol or record.ticker or record.description or record.type
        if kind is None and named and (is_blank(record.strike) or record.strike in ("0", "0.0")):
            self._notes.leave_out("rows that are not single options", record.place)
            return True
        return False

    def _positive(self, record: Record, text: str, field: str) -> Decimal | None:
        if is_blank(text) or text == _DATABENTO_NO_PRICE:
            return None
        long = len(text) > 6 and text.isdigit()
        if long and record.section.layout.spelling(field).endswith(("px00", "px")):
            self._notes.say("prices are in billionths, as Databento writes them")
            text += "e-9"
        amount = self.numbers.read(text, field, rounded=True)
        if amount <= 0:
            return None
        if self._delimited and not long:
            self._amounts[text] = amount
        return amount

    def _expiry(self, record: Record, symbol: Symbol | None) -> date:
        hint = record.section.hints.expiry
        captioned = choose(hint, self.date_order) if hint else None
        if symbol and (symbol.expiry in readings(record.expiry) or not any(readings(record.expiry))):
            return symbol.expiry
        if not is_blank(record.expiry):
            for day in (captioned, self._given.expiry):
                if day and is_day_of(record.expiry, day):
                    return day
            return read_date(record.expiry, "expiry", self.date_order)
        if captioned and (self._several_captions or not self._given.expiry):
            self._notes.say("the expiry comes from a title or the file's name")
            return captioned
        if self._given.expiry is None or self._several_captions:
            raise Rejected(
                Code.MISSING_FIELD, "expiry", "expiry is missing; give --expiry, such as 2030-06-21"
            )
        return self._given.expiry

    def _root(self, record: Record) -> str:
        if text := record.root or self._named(record) or record.ticker:
            return one_asset(text) or narrow(text).replace("-", ".")  # BTC-EUR is no difference of two.
        is_code = record.symbol[:1].isdigit() and (record.security or self._symbols_number_series)
        if not is_code and (ticker := one_asset(record.symbol)):
            return ticker
        if record.security and (self._several_securities or not self._given.underlying):
            self._notes.say("there are no tickers, so each underlying is named after its security id")
            return f"SECID{record.security}"
        if self._given.underlying:
            return self._given.underlying
        if hint := record.section.hints.underlying or self._footer.underlying:
            self._notes.say(f"the underlying {hint} comes from a title or the file's name")
            return hint
        lack = (
            f"{quoted(record.symbol)} is no ticker or option symbol"
            if record.symbol
            else "there is no ticker"
        )
        raise Rejected(
            Code.MISSING_FIELD, "underlying", f"{lack}; give --underlying, such as --underlying SPY"
        )

    def _named(self, record: Record) -> str:
        """A number under `underlying` is a price, unless nothing else could name the asset."""
        text = record.underlying
        if not text.replace(".", "").isdigit():
            return text
        named = record.ticker or record.symbol or record.security or self._given.underlying
        if named or record.section.hints.underlying or self._footer.underlying or not _CODE.fullmatch(text):
            return ""
        self._notes.say("the numbers under the underlying's heading are read as tickers, not as prices")
        return text

    def _implied_type(self, record: Record) -> OptionType:
        named = record.section.hints.types
        if record.labelled_type:
            return record.labelled_type
        if len(record.section.layout.legs) == 2:
            return (named if len(named) == 2 else tuple(OptionType))[record.leg]
        if "type" not in record.section.layout.legs[0].columns and len(named) == 1:
            self._notes.say("calls and puts are told apart by titles or the file's name")
            return named[0]
        if record.type:
            raise Rejected(Code.INVALID_VALUE, "type", f"type {quoted(record.type)} must be call or put")
        raise Rejected(Code.MISSING_FIELD, "type", "type is missing; add a column that says call or put")


def _sections(records: list[Record]) -> list[Section]:
    return [section for section, _ in groupby(records, attrgetter("section"))]


def _one_series_each(records: list[Record]) -> bool:
    """Exchanges that number their stocks number their options too, as in 10002345.SH."""
    series = {(record.symbol, record.type, record.strike, record.expiry) for record in records}
    return len(series) == len({record.symbol for record in records}) > 1


def _symbol(record: Record) -> Symbol | None:
    return parse_symbol(record.symbol) or parse_symbol(record.ticker) or parse_symbol(record.description)


def _contradicts(symbol: Symbol, kind: OptionType | None, strike: Decimal | None, expiry: date) -> bool:
    strikes = (None, symbol.strike, symbol.strike * 1000, None if symbol.certain else symbol.strike / 1000)
    far = abs((expiry - symbol.expiry).days) > _SATURDAY_OR_HOLIDAY_DAYS
    return far or kind not in (None, symbol.type) or strike not in strikes


def _date_order(records: list[Record], sections: list[Section]) -> DateOrder | None:
    """Besides days past the 12th, a symbol shows how the expiry beside it is written."""
    texts = {record.expiry for record in records} | {record.quote_date for record in records}
    samples: set[Readings] = set(map(readings, texts))
    samples |= {section.hints.expiry for section in sections if section.hints.expiry}
    for record in records[:_SYMBOLS_SAMPLED]:
        if symbol := _symbol(record):
            first, second = (day if day == symbol.expiry else None for day in readings(record.expiry))
            samples.add((first, second))
    return settle_order(samples)
