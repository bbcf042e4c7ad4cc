"""Doing something again and again until it is no longer needed."""

from combex.book.unit_of_work import UnitOfWork


class Repeat:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._due: float | None = None

    def is_due(self, work: UnitOfWork, *, needed: bool) -> bool:
        """True once for every interval through which the need has lasted."""
        if not needed:
            self._due = None
            return False
        due = self._due is not None and self._due <= work.now
        if due or self._due is None:
            self._due = work.now + self._seconds
        work.wake_by(self._due)
        return due
