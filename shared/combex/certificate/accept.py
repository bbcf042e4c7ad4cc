"""The only way from a solver's proposal to a match: the market's rules, and a certificate for its fills."""

from collections.abc import Container, Mapping
from fractions import Fraction

from msgspec import Raw
from msgspec.structs import asdict

from combex.certificate.checker import Guarantee, verify
from combex.certificate.integers import MAX_WORK, Invalid
from combex.market.check import Unsound, check_rules
from combex.market.match import UNCERTIFIED, Match, Proposal, leg_count
from combex.market.order import Order
from combex.market.terms import Terms


class Unproved(Unsound):
    """A proposal's certificate does not show that the exchange can't lose."""

    def __init__(self, cause: object) -> None:
        super().__init__(f"the certificate is refused: {cause}")


def guarantee_of(certificate: Raw, fill_count: int, work: int = MAX_WORK) -> Guarantee:
    """The slow half of the check, which needs no orders. Raises `Invalid`."""
    if not fill_count:
        return Guarantee({}, Fraction(0))
    if certificate == UNCERTIFIED:
        raise Invalid("there is none")
    guarantee = verify(certificate, work)
    if len(guarantee.position) > fill_count:  # So the other half takes time in proportion to the fills.
        raise Invalid("its parts do not add up to the fills")
    return guarantee


def accept(
    proposal: Proposal,
    guarantee: Guarantee,
    orders: Mapping[str, Order],
    terms: Terms,
    newcomers: Container[str] = (),
) -> Match:
    """The quick half. Raises `Unsound`."""
    sold = check_rules(proposal, orders, terms, newcomers)
    try:
        guarantee.require(sold, proposal.offset)
    except Invalid as error:
        raise Unproved(error) from None
    return Match(**asdict(proposal), certified=bool(proposal.fills))


def check(
    proposal: Proposal, orders: Mapping[str, Order], terms: Terms, newcomers: Container[str] = ()
) -> Match:
    """Both halves, for a caller that can wait. Raises `Unsound`."""
    try:
        guarantee = guarantee_of(proposal.certificate, leg_count(proposal.fills))
    except Invalid as error:
        raise Unproved(error) from None
    return accept(proposal, guarantee, orders, terms, newcomers)
