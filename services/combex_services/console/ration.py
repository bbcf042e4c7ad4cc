"""Limits on how often visitors may make the exchange work."""

from typing import NamedTuple

from combex.market.rejection import Code, Rejected

MAX_VISITORS = 10_000


class Rate(NamedTuple):
    per_second: float
    burst: int

    def admit(self, paid_until: float, now: float) -> float | None:
        """Each request books its share of time. None if the bookings already run a whole burst ahead."""
        start = max(paid_until, now)
        return None if (start - now) * self.per_second > self.burst - 1 else start + 1 / self.per_second


class Ration:
    """A refused request costs nothing, so an eager visitor can't use up the others' share."""

    def __init__(self, what: str, each: Rate, overall: Rate) -> None:
        self._what = what
        self._each = each
        self._overall = overall
        self._visitors: dict[str, float] = {}
        self._all = 0.0

    def spend(self, visitor: str, now: float) -> None:
        own = self._each.admit(self._visitors.get(visitor, now), now)
        if own is None:
            reason = f"you have asked for many {self._what} in a row; try again in a second"
            raise Rejected(Code.RATE_LIMITED, None, reason)
        shared = self._overall.admit(self._all, now)
        if shared is None:
            reason = f"many visitors are asking for {self._what}; try again in a moment"
            raise Rejected(Code.RATE_LIMITED, None, reason)
        self._visitors.pop(visitor, None)
        self._visitors[visitor], self._all = own, shared
        if len(self._visitors) > MAX_VISITORS:
            del self._visitors[next(iter(self._visitors))]
