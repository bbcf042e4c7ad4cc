"""The time left to one stage of an auction."""

from time import perf_counter


class OutOfTime(Exception):
    """A stage met its deadline. What earlier stages proved still stands."""


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = perf_counter() + seconds

    @property
    def is_up(self) -> bool:
        return perf_counter() >= self._end

    def left(self) -> float:
        """Seconds to go. Raises `OutOfTime` when there are none, so a loop that asks is bounded."""
        seconds = self._end - perf_counter()
        if seconds <= 0:
            raise OutOfTime
        return seconds

    def share(self, fraction: float) -> "Deadline":
        """A clock that runs out after this fraction of the time left."""
        return Deadline(fraction * self.left())
