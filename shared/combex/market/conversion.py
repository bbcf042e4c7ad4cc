"""Splits, mergers and renames: from some expiry on, an old ticker stands for new ones and cash."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from msgspec import Struct

from combex.market.amounts import exactly, plain
from combex.market.basket import format_basket


class Conversion(Struct, frozen=True, tag="conversion"):
    """For expiries from `first_expiry` on, one unit of `ticker` is worth `weights` of others, plus `cash`."""

    ticker: str
    weights: dict[str, Decimal]
    cash: Decimal
    first_expiry: date

    def __str__(self) -> str:
        parts = [format_basket(tuple(self.weights.items()))] if self.weights else []
        if self.cash or not parts:
            parts.append(f"{plain(self.cash)} in cash")
        return f"{self.ticker} stands for {' and '.join(parts)}"


class Conversions:
    """Every conversion so far. None leads back to its own ticker."""

    def __init__(self) -> None:
        self.by_ticker: dict[str, Conversion] = {}

    def at(self, expiry: date, ticker: str) -> Conversion | None:
        found = self.by_ticker.get(ticker)
        return found if found and found.first_expiry <= expiry else None

    def resolve(
        self, expiry: date, ticker: str, prices: Mapping[str, Decimal]
    ) -> tuple[Decimal | None, set[str]]:
        """A ticker's price or, without one, the unconverted tickers whose prices it lacks."""
        values: dict[str, Decimal | None] = {}
        lacking: set[str] = set()

        def value(name: str) -> Decimal | None:
            if name in prices:
                return prices[name]
            if (conversion := self.at(expiry, name)) is None:
                lacking.add(name)
                return None
            if name not in values:
                parts = [(weight, value(part)) for part, weight in conversion.weights.items()]
                with exactly():
                    known = [weight * price for weight, price in parts if price is not None]
                    values[name] = sum(known, conversion.cash) if len(known) == len(parts) else None
            return values[name]

        return value(ticker), lacking

    def chains_within(self, added: Conversion, most: int) -> bool:
        """Whether no chain would be longer than `most` with one more conversion. A circle is endless."""
        known = self.by_ticker | {added.ticker: added}
        reached = set(known)
        for _ in range(most):
            reached = {part for ticker in reached for part in known[ticker].weights if part in known}
        return not reached
