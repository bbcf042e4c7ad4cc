"""Order files. Nothing in one is guessed or skipped: a bad row refuses the file."""

import re
from difflib import get_close_matches
from functools import lru_cache

from combex.files.given import Given
from combex.files.notes import Notes, Progress
from combex.files.reading import Listing, Reading
from combex.files.tables.headings import meaning_of, option_type
from combex.files.tables.layout import Layout
from combex.files.tables.records import Record
from combex.files.values.cells import located, narrow
from combex.files.values.dates import read_date, readings, settle_order
from combex.files.values.numbers import Numbers
from combex.files.values.symbols import as_sum, parse_symbol
from combex.market.amounts import ONE
from combex.market.basket import format_basket
from combex.market.contract import Contract
from combex.market.order import Order, Side, as_listed
from combex.market.package import Package
from combex.market.rejection import Code, Rejected, quoted

_COLUMNS = ("id", "side", "type", "underlying", "strike", "expiry", "quantity", "price", "account")
_READ = {*_COLUMNS, "symbol", "ticker", "size"}
_SIDES = dict.fromkeys(("buy", "b", "bid", "bto", "btc", "bot", "bought"), Side.BUY)
_SIDES |= dict.fromkeys(("sell", "s", "ask", "offer", "sto", "stc", "sld", "sold", "sshort"), Side.SELL)
_POSITION_EFFECT = re.compile(r"[ _-]?(?:to[ _-]?)?(?:open|close|cover|short)$")
_LIMIT = ("limit", "lmt", "limit order")
_OTHER_ORDER_TYPE = re.compile(r"market|mkt|stop|stp|trail", re.IGNORECASE)
_ATTACHED_WEIGHT = re.compile(r"[0-9]{1,2}[A-Za-z]\w*\.[A-Za-z]+")
_SYMBOLS_IN_A_SUM = re.compile(r"[CPcp][0-9]{8} *[-+\N{MINUS SIGN}]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_UNDECODED = re.compile(r"[\ud800-\udfff]")


def read_order_rows(records: list[Record], given: Given, notes: Notes, progress: Progress) -> Reading:
    """Build the orders. One that has no id gets an empty one, for the caller to fill."""
    notes.say(f"an order file with {len(records):,} order{'s' * (len(records) != 1)}")
    for record in {record.section.layout.headings: record for record in reversed(records)}.values():
        _note_unread_columns(record.section.layout, notes)
    rows = _Rows(records, given, notes)
    orders = []
    places: dict[str, Record] = {}
    for record in progress.track(records, len(records)):
        try:
            orders.append(rows.order(record))
        except Rejected as error:
            raise located(record.place, error) from None
        if record.id and places.setdefault(record.id, record) is not record:
            reason = f"{record.place}: id {quoted(record.id)} is also at {places[record.id].place}"
            raise Rejected(Code.DUPLICATE_ID, "id", f"{reason}; give each order its own")
    return Reading(tuple(orders), _listings(orders), None, ())


def _listings(orders: list[Order]) -> tuple[Listing, ...]:
    series: dict[Contract, Listing] = {}
    for order in map(as_listed, orders):
        bid, ask = (order.price, None) if order.side is Side.BUY else (None, order.price)
        listing = Listing(order.contract, bid, ask)
        series[order.contract] = series.get(order.contract, listing).best_with(listing)
    return tuple(series.values())


def _note_unread_columns(layout: Layout, notes: Notes) -> None:
    """Refuse a misspelt heading, since ignoring `quantty` would trade 1 of everything."""
    columns = layout.legs[0].columns
    read = {column for field, column in columns.items() if field in _READ}
    absent = [field for field in _COLUMNS if field not in columns]
    unread = [heading for column, heading in enumerate(layout.headings) if heading and column not in read]
    for heading in unread:
        if not meaning_of(heading) and (close := get_close_matches(heading[:40].lower(), absent, 1, 0.8)):
            reason = (
                f"{notes.name}: the column {quoted(heading)} is unknown; rename it {close[0]} or remove it"
            )
            raise Rejected(Code.UNKNOWN_FIELD, heading, reason)
    if unread:
        notes.say(f"ignored the columns {', '.join(map(quoted, unread[:20]))}")
    if not columns.keys() & {"quantity", "size"}:
        notes.say("there is no quantity column, so every order is for 1")


class _Rows:
    def __init__(self, records: list[Record], given: Given, notes: Notes) -> None:
        amounts = (cell for r in records for cell in (r.strike, r.quantity or r.size, r.price))
        self._numbers = Numbers(amounts, given.decimal, records[0].section.delimited)
        self._date_order = given.date_order or settle_order(map(readings, {r.expiry for r in records}))
        self._given = given
        self._notes = notes
        self._signed = any(narrow(r.quantity or r.size).startswith(("-", "+", "(")) for r in records)
        self._contracts = lru_cache(maxsize=4096)(given.names.contract)

    def order(self, record: Record) -> Order:
        side = self._side(record)
        contract = self._contract(record)
        quantity = record.quantity or record.size
        if not quantity and record.section.layout.legs[0].columns.keys() & {"quantity", "size"}:
            self._notes.say("an empty quantity is taken as 1")
        amount = self._numbers.read(quantity, "quantity") if quantity else ONE
        return Order.parse(
            _label(record.id, "id"),
            side,
            contract,
            abs(amount) if side is Side.SELL else amount,
            self._numbers.read(_present(record.price, "price"), "price"),
            _label(record.account, "account"),
        )

    def _side(self, record: Record) -> Side | str:
        """Brokers add whether an order opens or closes, or give only the sign of its quantity."""
        if "side" not in record.section.layout.legs[0].columns:
            if not self._signed:
                reason = "no side column; add one, or make the quantity of each sale negative"
                raise Rejected(Code.MISSING_FIELD, "side", reason)
            self._notes.say("there is no side column, so a negative quantity sells and any other buys")
            quantity = _present(record.quantity or record.size, "quantity")
            return Side.SELL if self._numbers.read(quantity, "quantity") < 0 else Side.BUY
        word = narrow(_present(record.side, "side")).lower()
        return _SIDES.get(word) or _SIDES.get(_POSITION_EFFECT.sub("", word[:40]), record.side)

    def _contract(self, record: Record) -> Contract:
        named = self._named(record.symbol)
        if _OTHER_ORDER_TYPE.match(record.type):
            reason = f"type {quoted(record.type)} is no limit order; remove the row"
            raise Rejected(Code.INVALID_VALUE, "type", reason)
        written = "" if record.type.lower() in _LIMIT else record.type
        if not (named or record.strike) and parse_symbol(record.description):
            named = self._named(record.description)
        if named and not (written or record.strike):
            return named
        if isinstance(named, Package):
            reason = "a package's legs give its terms; leave the row's type and strike empty"
            raise Rejected(Code.AMBIGUOUS, "contract", reason)
        kind = option_type(written) or _present(written or (named.type if named else ""), "type")
        underlying = (
            record.underlying or record.ticker or (format_basket(named.weights) if named else record.symbol)
        )
        underlying = _present(
            underlying or self._given.underlying or "", "underlying", ", or give --underlying"
        )
        if named and not record.strike:
            strike = named.strike
        else:
            strike = self._numbers.read(_present(record.strike, "strike"), "strike")
        due = record.expiry or str(named.expiry if named else self._given.expiry or "")
        expiry = read_date(_present(due, "expiry", ", or give --expiry"), "expiry", self._date_order)
        contract = self._contracts(kind, self._underlying(underlying), strike, expiry)
        if named and named != contract:
            reason = f"{quoted(record.symbol)} is not {contract}, which the other columns give; correct one"
            raise Rejected(Code.AMBIGUOUS, "contract", reason)
        return contract

    def _underlying(self, text: str) -> str:
        """A sum of assets, or a broker's name for one asset that no sum could be."""
        text = narrow(_label(text, "underlying"))
        if _ATTACHED_WEIGHT.fullmatch(text):
            self._notes.say(f"{text} is read as a weight and a ticker; if it is one ticker, write 1 {text}")
        return as_sum(text)

    def _named(self, text: str) -> Contract | None:
        """The contract in a column that holds it whole, in the exchange's notation or as a symbol."""
        if (symbol := parse_symbol(text)) and symbol.certain:
            return self._contracts(symbol.type, symbol.root, symbol.strike, symbol.expiry)
        if symbol or "(" in text or _SYMBOLS_IN_A_SUM.search(text):
            return self._given.names.parse(narrow(text), self._given.expiry)
        return None


def _present(text: str, field: str, otherwise: str = "") -> str:
    if not text:
        raise Rejected(Code.MISSING_FIELD, field, f"{field} is missing; add it{otherwise}")
    return text


def _label(text: str, field: str) -> str:
    if text.isprintable():
        return str(text)
    if _UNDECODED.search(text):
        reason = f"{field} {quoted(text)} is in an encoding other than UTF-8; save the file as UTF-8"
        raise Rejected(Code.MALFORMED, field, reason)
    if _CONTROL.search(text):
        raise Rejected(
            Code.INVALID_VALUE, field, f"{field} {quoted(text)} has a control character; remove it"
        )
    return text
