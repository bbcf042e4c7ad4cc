"""What an audit that passed has shown, and what it has not."""

from decimal import Decimal

from msgspec import Struct, field

from combex.audit.auction import Verdict
from combex.market.amounts import ZERO

_LISTED = 100  # Enough to start on, and the summary stays one screen of JSON.


class Summary(Struct):
    """A public format: `combex audit --json` prints it."""

    books: int = 0
    events: int = 0
    state_hashes: int = 0
    matches: int = 0
    worst_case_proved: int = 0
    not_proved: list[str] = field(default_factory=list)
    """The first matches whose worst case was only searched."""
    shown_best: int = 0
    market_trimmed: int = 0
    largest_gap: Decimal = ZERO
    largest_gap_match: str | None = None
    matches_in_delivery: int = 0
    fills_compared: int = 0
    fills_not_relayed: int = 0
    started_from_snapshot: dict[str, int] = field(default_factory=dict)
    conversions: list[str] = field(default_factory=list)
    transfers: int = 0
    short_of_collateral: list[str] = field(default_factory=list)
    gap_unknown: int = 0

    def count(self, match_id: str, verdict: Verdict) -> None:
        self.matches += 1
        self.worst_case_proved += verdict.worst_case_proved
        self.shown_best += verdict.best
        if not verdict.worst_case_proved and len(self.not_proved) < _LISTED:
            self.not_proved.append(match_id)
        if verdict.gap is None:
            self.market_trimmed += 1
        elif verdict.gap_unknown:
            self.gap_unknown += 1
        elif not verdict.best and verdict.gap > self.largest_gap:
            self.largest_gap, self.largest_gap_match = verdict.gap, match_id
