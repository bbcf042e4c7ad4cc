"""What the reader has to say about one file, and how far it has come."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count, islice
from typing import TypeVar

_Item = TypeVar("_Item")
_ITEMS_PER_REPORT = 2048  # Often enough for a progress bar, and too seldom to cost time.


class Notes:
    """Says each thing once, and counts what is left out for each reason."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._said: dict[str, None] = {}
        self._counts: Counter[str] = Counter()
        self._first_places: dict[str, str] = {}

    def say(self, sentence: str) -> None:
        self._said[sentence] = None

    def leave_out(self, what: str, place: str) -> None:
        self.count(f"left out {what}", place)

    def count(self, what: str, place: str) -> None:
        self._counts[what] += 1
        self._first_places.setdefault(what, place)

    def left_out(self) -> list[str]:
        return [
            f"{what}: {number:,}, first at {self._first_places[what].removeprefix(f'{self.name}, ')}"
            for what, number in self._counts.items()
        ]

    def sentences(self) -> list[str]:
        return [f"{self.name}: {sentence}" for sentence in (*self._said, *self.left_out())]


class Progress:
    """A stretch of the whole work, which reports how much of the whole is done, from 0 to 1."""

    def __init__(self, report: Callable[[float], None], start: float = 0.0, end: float = 1.0) -> None:
        self._report = report
        self._start = start
        self._length = end - start

    def reach(self, share: float) -> None:
        self._report(self._at(share))

    def part(self, start: float, end: float) -> "Progress":
        return Progress(self._report, self._at(start), self._at(end))

    def track(self, items: Iterable[_Item], total: int) -> Iterator[_Item]:
        return chain.from_iterable(self._stretches(iter(items), total))

    def _stretches(self, items: Iterator[_Item], total: int) -> Iterator[Iterable[_Item]]:
        for done, first in zip(count(0, _ITEMS_PER_REPORT), items):
            if done:
                self.reach(done / max(total, 1))
            yield chain((first,), islice(items, _ITEMS_PER_REPORT - 1))

    def _at(self, share: float) -> float:
        return self._start + self._length * min(share, 1.0)
