"""Tickers, and weighted sums of them such as `2 AAPL - MSFT`."""

import re
from collections.abc import Iterable
from decimal import Decimal

from combex.market.amounts import ONE, ZERO, Number, parse_amount, plain
from combex.market.rejection import Code, Rejected, quoted

Weights = tuple[tuple[str, Decimal], ...]

MAX_ASSETS = 1000  # Twice the S&P 500.
MAX_CHARACTERS = 48_000  # The most assets, each with the longest ticker and weight.

_TICKER = re.compile(r"(?=.{1,16}$)(?=.*[A-Za-z]|[0-9]{4,}$)[A-Za-z0-9][A-Za-z0-9_]*(?:\.[A-Za-z0-9_]+)*")
# An exchange's number for a stock, such as 0991.HK or 130A.T. Nobody writes a weight so.
_NUMBERED = re.compile(r"[0-9]{3,}+[A-Za-z]?\.[A-Za-z]|[0-9]{1,2}\.[Hh][Kk](?![\w.])")
_TERM = re.compile(
    rf"\s*+([+-]?)\s*+(?:(?!{_NUMBERED.pattern})([0-9]++\.?[0-9]*+|\.[0-9]++)\s*+\*?\s*+)?+([^\s+-]++)\s*+"
)
_BARE_NUMBER = re.compile(r"\s*+([0-9]{4,16})\s*+")  # Only alone: `AAPL - 1000` names no second asset.


def parse_ticker(text: str, field: str = "underlying") -> str:
    """Check a ticker and put it in upper case. What passes can't act as a wildcard in a NATS subject."""
    if not _TICKER.fullmatch(text):
        rule = "use up to 16 letters, digits, underscores and inner dots, with a letter or else 4 digits"
        raise Rejected(Code.INVALID_TICKER, field, f"{quoted(text)} is not a ticker; {rule}")
    return text.upper()


def collect_weights(terms: Iterable[tuple[str, Number]]) -> Weights:
    """Add up the weights of each ticker, drop the zeros, and sort by ticker."""
    sums: dict[str, Decimal] = {}
    for name, weight in terms:
        ticker = parse_ticker(name)
        sums[ticker] = sums.get(ticker, ZERO) + parse_amount(weight, "weight")
        if len(sums) > MAX_ASSETS:
            raise Rejected(Code.TOO_LARGE, "underlying", f"a basket may name at most {MAX_ASSETS} assets")
    weights = tuple((ticker, parse_amount(sums[ticker], "weight")) for ticker in sorted(sums) if sums[ticker])
    if not weights:
        raise Rejected(Code.ZERO_WEIGHTS, "underlying", "every weight is zero; give some asset a weight")
    return weights


def parse_basket(text: str) -> Weights:
    """Read `AAPL`, `2 AAPL - MSFT`, `2*AAPL-1*MSFT` `0.5 BRK.B` or `2 0991.HK`."""
    if len(text) > MAX_CHARACTERS:
        raise Rejected(Code.TOO_LARGE, "underlying", f"a basket may have at most {MAX_CHARACTERS} characters")
    if number := _BARE_NUMBER.fullmatch(text):
        return ((number[1], ONE),)
    text = text.replace("\N{MINUS SIGN}", "-")
    terms: list[tuple[str, Number]] = []
    position = 0
    while position < len(text) or not terms:
        term = _TERM.match(text, position)
        if term is None or (terms and not term[1]):
            reason = f"underlying {quoted(text)} breaks off at character {position + 1}"
            raise Rejected(
                Code.INVALID_CONTRACT, "underlying", f"{reason}; write a sum such as 2 AAPL - MSFT"
            )
        terms.append((term[3], term[1] + (term[2] or "1")))
        position = term.end()
    return collect_weights(terms)


def format_basket(weights: Weights) -> str:
    """A weight of 1 is written only before a ticker whose own digits would be read as a weight."""
    if len(weights) == 1 and weights[0][1] == ONE and weights[0][0].isdigit():
        return weights[0][0]
    terms = []
    for ticker, weight in weights:
        stands_alone = not ticker[0].isdigit() or _NUMBERED.match(ticker)
        size = "" if abs(weight) == ONE and stands_alone else f"{plain(abs(weight))} "
        terms.append(f"{'-' if weight < 0 else '+'} {size}{ticker}")
    text = " ".join(terms)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"
