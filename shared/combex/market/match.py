"""What an auction or a request for a quote gives back."""

from collections.abc import Iterable
from decimal import Decimal
from enum import StrEnum

from msgspec import Raw, Struct

from combex.market.contract import Contract
from combex.market.order import Order

UNCERTIFIED = Raw(b"null")
"""In place of a certificate, where nothing trades, and in the matches of the first release."""


class Status(StrEnum):
    OPTIMAL = "optimal"
    DEADLINE = "deadline"


class Proof(StrEnum):
    """How it is known that the match never costs the exchange more than its offset."""

    EXACT = "exact"
    """Exact arithmetic at every vertex of the net liability."""
    COVER = "cover"
    """Exact arithmetic on a certificate that bounds the net liability from above."""
    MILP = "milp"
    """Branch and bound at a stated tolerance, and exact arithmetic at the binding scenarios."""


class Fill(Struct, frozen=True, gc=False, omit_defaults=True):
    order: str
    quantity: Decimal
    price: Decimal
    legs: tuple[Decimal, ...] = ()
    """For a package, the price of each leg. In their ratios, they add up to `price`."""


def leg_count(fills: Iterable[Fill]) -> int:
    return sum(len(fill.legs) or 1 for fill in fills)


class Scenario(Struct, frozen=True, omit_defaults=True):
    """Prices at expiry, and their weight in the dual solution. An asset left out is at 0.

    A `direction` stands for the limit of `t * prices` as t grows, where strikes no longer count.
    The weighted payoffs price every contract, which bounds the surplus of any match from above.
    """

    prices: dict[str, Decimal]
    weight: Decimal
    direction: bool = False


class _Outcome(Struct, frozen=True, kw_only=True, omit_defaults=True):
    fills: tuple[Fill, ...]
    offset: Decimal
    """The paper's L: at expiry the fills never cost the exchange more."""
    surplus: Decimal
    """What the fills would bring at their limit prices, less the discounted offset."""
    bound: Decimal
    """An upper bound on the surplus of any match."""
    status: Status
    proof: Proof
    scenarios: tuple[Scenario, ...]
    seconds: float
    certificate: Raw = UNCERTIFIED
    """The proof, as JSON. It is left unread here, since it can be large."""
    self_trades: tuple[str, ...] = ()
    """Orders that were left out, to be cancelled: each would match with younger ones of its account."""


class Proposal(_Outcome, frozen=True):
    """A solver's answer, not yet trusted. With no fills it says that nothing trades."""


class Match(_Outcome, frozen=True, kw_only=True):
    """A proposal that has been checked against the orders."""

    certified: bool = False
    """The checker accepted its certificate. An audit refuses such a match if that has gone since."""


class Outdated(Struct, frozen=True):
    """A proposal that requotes overtook, and the orders that it filled, each with the quantity filled."""

    proposal: Proposal
    orders: tuple[Order, ...]


class Quote(Struct, frozen=True, gc=False):
    """Unit prices at which `size` would trade. A side that the book can't support is None."""

    contract: Contract
    size: Decimal
    bid: Decimal | None
    ask: Decimal | None
