"""Packages: several contracts of one expiry in whole-number ratios, traded at one net price."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal

from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract, Legs
from combex.market.rejection import Code, Rejected, quoted

MAX_LEGS = 16  # As on Cboe.
MAX_RATIO = 1000  # Far past any traded spread, and within the solvers' precision.

_TERM = re.compile(
    r"\s*([+-]?)\s*(?:([0-9][0-9.]{0,11})\s*\*?\s*)??"
    r"([CPcp]\s*\([^()]*\)|[A-Za-z][A-Za-z0-9._]{0,5} {0,5}[0-9]{6}[CPcp][0-9]{8})\s*"
)


class Package(Contract):
    """It stands wherever a contract does, but has no `type`, `weights` or `strike`: those are its legs'.

    Its payoff and its price may be negative. However it is written, its legs are sorted, so it has one `id`.
    """

    __slots__ = ("_legs",)

    _legs: Legs

    def __init__(self, legs: Iterable[tuple[Contract, int]]) -> None:
        combined = _combine(legs)
        if len(combined) < 2:
            raise _refusal(
                "a package needs two different contracts; to trade more of one, raise the quantity"
            )
        if len(combined) > MAX_LEGS:
            raise Rejected(Code.TOO_LARGE, "contract", f"a package may have at most {MAX_LEGS} legs")
        if len(expiries := sorted({str(leg.expiry) for leg, _ in combined})) > 1:
            raise _refusal(f"a package's legs must have one expiry, and these have {' and '.join(expiries)}")
        if max(abs(ratio) for _, ratio in combined) > MAX_RATIO:
            raise Rejected(Code.TOO_LARGE, "contract", f"a leg's ratio may be at most {MAX_RATIO}")
        if (factor := math.gcd(*(ratio for _, ratio in combined))) > 1:
            raise _refusal(f"divide the package's ratios and price by {factor}, and multiply its quantity")
        terms = (f"{'-' if r < 0 else '+'} {f'{abs(r)} ' * (abs(r) > 1)}{leg.id}" for leg, r in combined)
        name = " ".join(terms).removeprefix("+ ")
        assign = object.__setattr__
        assign(self, "_legs", combined)
        assign(self, "expiry", combined[0][0].expiry)
        assign(self, "underlyings", tuple(sorted({t for leg, _ in combined for t in leg.underlyings})))
        assign(self, "id", f"-{name[2:]}" if name[0] == "-" else name)

    @property
    def legs(self) -> Legs:
        return self._legs

    @property
    def opposite(self) -> "Package":
        """To buy it at a price is to sell this one at minus that price."""
        return Package((leg, -ratio) for leg, ratio in self._legs)

    @property
    def is_reversed(self) -> bool:
        """Of a package and its opposite, markets list the one that buys its first leg."""
        return self._legs[0][1] < 0

    @property
    def osi(self) -> None:
        return None

    def payoff(self, prices: Mapping[str, Decimal]) -> Decimal:
        with exactly():
            return sum((ratio * leg.payoff(prices) for leg, ratio in self._legs), ZERO)


def read_package(text: str, read_leg: Callable[[str], Contract]) -> Contract | None:
    """None unless the text is a sum of contracts. Legs that leave just one contract are that contract."""
    terms: list[tuple[str, str | None, str]] = []
    place = 0
    while place < len(text) and (term := _TERM.match(text, place)) and (term[1] or not terms):
        terms.append((term[1], term[2], term[3]))
        place = term.end()
        if len(terms) > 4 * MAX_LEGS:  # Legs may be written more than once, but not without end.
            raise Rejected(Code.TOO_LARGE, "contract", f"a package may have at most {MAX_LEGS} legs")
    if not terms or (len(terms) == 1 and not any(terms[0][:2]) and place == len(text)):
        return None
    if place < len(text):
        raise _refusal(f"{quoted(text[place:])} is not a leg; write one such as - 2 C(AAPL, 200, 2030-06-21)")
    if odd := next((ratio for _, ratio, _ in terms if ratio and not ratio.isdigit()), None):
        raise _refusal(f"a leg's ratio must be a whole number, and {quoted(odd)} is not")
    legs = _combine((read_leg(leg), int(f"{sign}{ratio or 1}")) for sign, ratio, leg in terms)
    return legs[0][0] if len(legs) == 1 and legs[0][1] == 1 else Package(legs)


def _combine(legs: Iterable[tuple[Contract, int]]) -> Legs:
    ratios: dict[Contract, int] = {}
    for contract, times in legs:
        if not isinstance(times, int):
            raise _refusal(f"a leg's ratio must be a whole number, and {quoted(times)} is not")
        for leg, ratio in contract.legs:
            ratios[leg] = ratios.get(leg, 0) + times * ratio
    ordered = sorted(
        ratios, key=lambda leg: (-len(leg.weights), leg.weights, leg.strike, leg.type, leg.expiry)
    )
    return tuple((leg, ratios[leg]) for leg in ordered if ratios[leg])


def _refusal(reason: str) -> Rejected:
    return Rejected(Code.INVALID_CONTRACT, "contract", reason)
