"""Limits on how often an account or a visitor may make the exchange work."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from combex.market.rejection import Code, Rejected


class Rate(NamedTuple):
    per_second: float
    burst: float
    refusal: str


@dataclass(slots=True)
class RateLimiter:
    """A token bucket for each key. A costly request may overdraw it once, and a refused one costs nothing."""

    rate_of: Callable[[str], Rate]
    overall: "RateLimiter | None" = None  # A further limit, which all keys share.
    most_keys: int | None = None  # Past this, the key that was admitted longest ago is forgotten.
    _buckets: dict[str, tuple[Rate, float, float]] = field(default_factory=dict, init=False)

    def spend(self, key: str, now: float, cost: int = 1) -> None:
        rate, balance, then = self._buckets.get(key) or ((rate := self.rate_of(key)), rate.burst, now)
        balance = min(rate.burst, balance + (now - then) * rate.per_second)
        if balance < 1:
            raise Rejected(Code.RATE_LIMITED, None, rate.refusal)
        if self.overall is not None:
            self.overall.spend("", now, cost)
        if self.most_keys and not self._buckets.pop(key, None) and len(self._buckets) >= self.most_keys:
            del self._buckets[next(iter(self._buckets))]
        self._buckets[key] = rate, balance - cost, now

    def charge(self, key: str, cost: int) -> None:
        """Add to the cost of a request that was admitted, once its size is known."""
        if cost > 0:
            rate, balance, then = self._buckets[key]
            self._buckets[key] = rate, balance - cost, then
