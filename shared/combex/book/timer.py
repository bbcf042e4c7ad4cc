"""Doing something again and again until it is no longer needed."""

from combex.book.unit_of_work import Turn


class Repeat:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._due: float | None = None

    def is_due(self, turn: Turn, *, needed: bool) -> bool:
        """True once for every interval through which the need has lasted."""
        if not needed:
            self._due = None
            return False
        due = self._due is not None and self._due <= turn.now
        if due or self._due is None:
            self._due = turn.now + self._seconds
        turn.wake_by(self._due)
        return due
