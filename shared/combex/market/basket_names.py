"""Names for baskets, such as DOW30. They are expanded as text is read, so no contract ever holds one."""

from collections.abc import Iterable
from datetime import date
from functools import lru_cache

from combex.market.amounts import ONE, Number, exactly, parse_amount
from combex.market.basket import Weights, collect_weights, parse_basket, parse_ticker
from combex.market.contract import Contract, OptionType, read_contract, split_contract
from combex.market.rejection import Code, Rejected, quoted

_CACHED_CHARACTERS = 128  # A name makes a text short. Longer ones seldom come again.
_CACHED_CONTRACTS = 1024  # Several whole chains, and about 100 MB if each has 500 assets.


class BasketNames:
    def __init__(self, definitions: Iterable[tuple[str, str]] = (), place: str = "baskets") -> None:
        """Each definition is a name and a sum of assets. `place` is what errors call them."""
        self.weights: dict[str, Weights] = {}
        for text, basket in definitions:
            try:
                if (name := parse_ticker(text)) in self.weights:
                    raise Rejected(Code.AMBIGUOUS, place, "it is defined twice; names ignore case")
                self.weights[name] = parse_basket(basket)
            except Rejected as error:
                raise Rejected(error.code, place, f"{place} {quoted(text)}: {error.reason}") from None
        for name, weights in self.weights.items():
            if inner := next((ticker for ticker, _ in weights if ticker in self.weights), None):
                reason = f"{inner} is itself the name of a basket; write out its assets, or rename it"
                raise Rejected(Code.AMBIGUOUS, place, f"{place} {quoted(name)}: {reason}")
        self._parse_cached = lru_cache(maxsize=_CACHED_CONTRACTS)(self._parse)

    def parse(self, text: str, expiry: date | None = None) -> Contract:
        """As `Contract.parse`, where a name may stand wherever a ticker may."""
        if not self.weights:
            return Contract.parse(text, expiry)
        return (self._parse_cached if len(text) <= _CACHED_CHARACTERS else self._parse)(text, expiry)

    def contract(
        self, type: OptionType | str, underlying: str, strike: Number, expiry: date | str
    ) -> Contract:
        """Names go first, since only the assets' weights tell whether a contract can ever pay."""
        return Contract(type, dict(self.expand(underlying)) if self.weights else underlying, strike, expiry)

    def expand(self, underlying: str) -> Weights:
        """Read a sum such as `0.1 DOW30 - AAPL`."""
        terms = parse_basket(underlying)
        if not any(name in self.weights for name, _ in terms):
            return terms
        with exactly():
            return collect_weights(
                (ticker, parse_amount(multiple * weight, "weight"))
                for name, multiple in terms
                for ticker, weight in self.weights.get(name, ((name, ONE),))
            )

    def abbreviate(self, weights: Weights) -> Weights:
        """A named basket, or else a multiple of one, as a single term. Any other stays as it is."""
        multiples = []
        for name, named in self.weights.items():
            if len(named) == len(weights) > 1 and named[0][0] == weights[0][0]:
                multiple = weights[0][1] / named[0][1]
                with exactly():
                    if weights == tuple((ticker, multiple * weight) for ticker, weight in named):
                        multiples.append((name, multiple))
        return (min(multiples, key=lambda term: term[1] != ONE),) if multiples else weights

    def _parse(self, text: str, expiry: date | None) -> Contract:
        return read_contract(text, lambda leg: self.contract(*split_contract(leg, expiry)))


NO_NAMES = BasketNames()
