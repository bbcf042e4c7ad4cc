"""Calls and puts on any linear combination of assets."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal
from enum import StrEnum
from functools import lru_cache
from typing import NoReturn

from combex.market.amounts import ONE, ZERO, Number, exactly, parse_amount, plain
from combex.market.basket import Weights, collect_weights, format_basket, parse_basket
from combex.market.caches import daily_cache
from combex.market.rejection import Code, Rejected, quoted

_NOTATION = re.compile(r"([CPcp])\s*\(([^,]*),([^,]*)(?:,([^,]*))?\)")
_OSI = re.compile(r"([A-Za-z][A-Za-z0-9._]{0,5}?) {0,5}([0-9]{2})([0-9]{2})([0-9]{2})([CPcp])([0-9]{8})")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_CACHED_CHARACTERS = 128  # Long baskets would make the cache's memory unbounded.
_CACHED_STRIKES = 8192  # More than a whole market lists.
_CACHED_BASKETS = 64  # More indexes than a venue lists, and about 20 MB if all are of the largest size.


Legs = tuple[tuple["Contract", int], ...]
"""Contracts, each with how many of it a unit buys. One that it sells has a negative ratio."""


class OptionType(StrEnum):
    CALL = "call"
    PUT = "put"


class Contract:
    """A European option that pays `max(weights·S - strike, 0)` as a call, or the reverse as a put.

    Contracts with one payoff and expiry are equal and have one `id`: terms are sorted, and a put
    with strike 0 becomes the call on the opposite basket.
    """

    __slots__ = ("expiry", "id", "strike", "type", "underlyings", "weights")

    type: OptionType
    weights: Weights
    strike: Decimal
    expiry: date
    underlyings: tuple[str, ...]
    id: str

    def __init__(
        self,
        type: OptionType | str,
        underlying: str | Mapping[str, Number],
        strike: Number,
        expiry: date | str,
    ) -> None:
        if type not in (OptionType.CALL, OptionType.PUT):
            raise Rejected(Code.INVALID_VALUE, "type", f"type {quoted(type)} must be call or put")
        type = OptionType(type)
        weights, text, tickers = (
            _read_basket(underlying)
            if isinstance(underlying, str)
            else _spell(collect_weights(underlying.items()))
        )
        strike = parse_amount(strike, "strike")
        if strike < 0:
            raise Rejected(Code.NOT_POSITIVE, "strike", f"strike {plain(strike)} must be zero or more")
        expiry = parse_date(str(expiry), "expiry")
        if type is OptionType.PUT and not strike:
            type = OptionType.CALL
            weights, text, tickers = _spell(tuple((ticker, -weight) for ticker, weight in weights))
        if type is OptionType.CALL and all(weight < 0 for _, weight in weights):
            raise Rejected(Code.NEVER_PAYS, "underlying", "this contract pays nothing at any price")
        name = f"{type[0].upper()}({text}, {plain(strike)}, {expiry})"
        assign = super().__setattr__
        assign("type", type)
        assign("weights", weights)
        assign("strike", strike)
        assign("expiry", expiry)
        assign("underlyings", tickers)
        assign("id", name)

    @staticmethod
    def parse(text: str, expiry: date | None = None) -> "Contract":
        """Read `C(2 AAPL - MSFT, 50, 2030-06-21)`, an OSI symbol, or a package of such.

        `expiry` serves if the text has none.
        """
        return (_parse_cached if len(text) <= _CACHED_CHARACTERS else _parse)(text, expiry)

    @property
    def sign(self) -> int:
        """1 for a call and -1 for a put, so that the payoff is `max(sign * (weights·S - strike), 0)`."""
        return 1 if self.type is OptionType.CALL else -1

    @property
    def legs(self) -> Legs:
        return ((self, 1),)

    @property
    def osi(self) -> str | None:
        """The padded 21-character OSI symbol, or None for a contract that OSI can't name."""
        (root, weight), *others = self.weights
        thousandths = self.strike * 1000
        fits = len(root) <= 6 and root[0].isalpha() and thousandths % 1 == 0 and thousandths < 10**8
        if others or weight != ONE or not fits or not 2000 <= self.expiry.year < 2100:
            return None
        return f"{root:<6}{self.expiry:%y%m%d}{self.id[0]}{int(thousandths):08d}"

    def payoff(self, prices: Mapping[str, Decimal]) -> Decimal:
        """What one unit pays at these prices, which must name every underlying."""
        with exactly():
            value = sum((weight * prices[ticker] for ticker, weight in self.weights), ZERO)
            return max(ZERO, self.sign * (value - self.strike))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Contract is immutable")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Contract) and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)

    def __str__(self) -> str:
        return self.id

    def __repr__(self) -> str:
        return f"Contract.parse({self.id!r})"

    def __reduce__(self) -> tuple[Callable[[str], "Contract"], tuple[str]]:
        return Contract.parse, (self.id,)


_set_type, _set_weights, _set_strike, _set_expiry, _set_underlyings, _set_id = (
    vars(Contract)[name].__set__ for name in ("type", "weights", "strike", "expiry", "underlyings", "id")
)


def at_other_strikes(model: Contract) -> Callable[[Decimal], Contract]:
    """Make contracts that differ from `model` only in strike, without checking the other terms again."""
    before, _, after = model.id.split(", ")
    type, weights, expiry, underlyings = model.type, model.weights, model.expiry, model.underlyings

    def at(strike: Decimal) -> Contract:
        if strike <= ZERO:
            return Contract(type, dict(weights), strike, expiry)
        strike, text = _read_strike(strike)
        contract = object.__new__(Contract)
        _set_type(contract, type)
        _set_weights(contract, weights)
        _set_strike(contract, strike)
        _set_expiry(contract, expiry)
        _set_underlyings(contract, underlyings)
        _set_id(contract, f"{before}, {text}, {after}")
        return contract

    return at


@lru_cache(maxsize=_CACHED_STRIKES)
def _read_strike(strike: Decimal) -> tuple[Decimal, str]:
    text = plain(parse_amount(strike, "strike"))
    return Decimal(text), text


def parse_date(text: str, field: str) -> date:
    text = text.strip()
    try:
        if _ISO_DATE.fullmatch(text):
            return date.fromisoformat(text)
    except ValueError:
        pass
    raise Rejected(Code.INVALID_VALUE, field, f"{field} {quoted(text)} is not a date such as 2030-06-21")


def split_contract(text: str, expiry: date | None) -> tuple[OptionType, str, Number, date | str]:
    """The type, underlying, strike and expiry as written, still to be checked."""
    text = text.strip()
    if symbol := _OSI.fullmatch(text):
        root, year, month, day, letter, strike = symbol.groups()
        return _type(letter), root, Decimal(strike).scaleb(-3), f"20{year}-{month}-{day}"
    parts = _NOTATION.fullmatch(text)
    if parts is None:
        forms = "C(2 AAPL - MSFT, 50, 2030-06-21), P(AAPL, 150, 2030-06-21) or AAPL300621C00150000"
        raise Rejected(Code.INVALID_CONTRACT, "contract", f"{quoted(text)} is not a contract; write {forms}")
    letter, underlying, strike, written_expiry = parts.groups()
    if written_expiry is not None:
        return _type(letter), underlying, strike, written_expiry
    if expiry is None:
        raise Rejected(Code.MISSING_FIELD, "expiry", f"{quoted(text)} needs an expiry after its strike")
    return _type(letter), underlying, strike, expiry


def _spell(weights: Weights) -> tuple[Weights, str, tuple[str, ...]]:
    return weights, format_basket(weights), tuple(ticker for ticker, _ in weights)


@lru_cache(maxsize=_CACHED_BASKETS)
def _read_basket(text: str) -> tuple[Weights, str, tuple[str, ...]]:
    """Every series of an index repeats its basket, which is most of the work of reading one."""
    return _spell(parse_basket(text))


def _parse(text: str, expiry: date | None) -> Contract:
    return read_contract(text, lambda leg: Contract(*split_contract(leg, expiry)))


def read_contract(text: str, read_leg: Callable[[str], Contract]) -> Contract:
    from combex.market.package import read_package  # A package is a contract, so it imports this module.

    return read_package(text.strip(), read_leg) or read_leg(text)


def _type(letter: str) -> OptionType:
    return OptionType.CALL if letter in "Cc" else OptionType.PUT


_parse_cached = daily_cache(maxsize=1 << 16)(_parse)
