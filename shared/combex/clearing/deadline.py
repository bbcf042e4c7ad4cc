"""The time left to one stage of an auction."""

import math
from time import perf_counter


class OutOfTime(Exception):
    """A stage met its deadline. What earlier stages proved still stands."""


class Deadline:
    def __init__(self, seconds: float, started: float | None = None) -> None:
        self.started = perf_counter() if started is None else started
        self._end = self.started + seconds

    @property
    def is_up(self) -> bool:
        return self.remaining <= 0

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.started

    @property
    def remaining(self) -> float:
        """Seconds to go, which are negative once it has passed."""
        return self._end - perf_counter()

    def left(self) -> float:
        """Seconds to go. Raises `OutOfTime` when there are none, so a loop that asks is bounded."""
        if (seconds := self._end - perf_counter()) <= 0:
            raise OutOfTime
        return seconds

    def share(self, fraction: float) -> "Deadline":
        """A deadline that runs out after this fraction of the time left."""
        return Deadline(fraction * self.left())


NEVER = Deadline(math.inf)
