"""What a keeper's host makes of a `Solved`. None of these is in `Message`, so no clearer can send one."""

from dataclasses import dataclass

from combex.book.messages import Failed, Solved
from combex.certificate.accept import guarantee_of
from combex.certificate.checker import Guarantee
from combex.certificate.integers import Invalid, TooLarge
from combex.market.match import Proposal, leg_count

VERIFY_SECONDS = 20.0
"""For one certificate. The checker's own limit on work takes several seconds on an idle core."""


@dataclass(frozen=True, slots=True)
class Verified:
    """What the proposal's certificate proves. The auction has yet to compare that with the fills."""

    attempt: str
    proposal: Proposal
    guarantee: Guarantee


@dataclass(frozen=True, slots=True)
class Unverified:
    attempt: str
    reason: str


@dataclass(frozen=True, slots=True)
class Verifying:
    """The proposal has come, and its certificate will take a while."""

    attempt: str


JobOutcome = Verified | Unverified | Verifying | Failed


def verify_within(solved: Solved, work: int) -> Verified | Unverified | None:
    """None if it would take more work than that."""
    proposal = solved.proposal
    try:
        return Verified(
            solved.attempt, proposal, guarantee_of(proposal.certificate, leg_count(proposal.fills), work)
        )
    except TooLarge:
        return None
    except Invalid as error:
        return Unverified(solved.attempt, str(error))
