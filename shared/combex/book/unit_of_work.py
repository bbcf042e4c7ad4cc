"""One step of a keeper: what it records, and what it may say once that is durable."""

import math
from datetime import UTC, datetime

from msgspec import Struct

from combex.book.answers import Answer
from combex.book.commands import Request
from combex.book.margin_messages import MarginMessage
from combex.book.messages import AuctionJob, Message
from combex.book.rules import Rules
from combex.book.state.book import Book
from combex.book.state.events import FORMAT, Entry, Event
from combex.book.state.receipts import Receipts


class Notice(Struct, frozen=True):
    """Something for the logs and the metrics."""

    name: str
    details: dict[str, object]


class UnitOfWork:
    """Events change the book at once. Answers and messages must wait until `entry` is stored."""

    def __init__(self, book: Book, rules: Rules, now: float) -> None:
        self.book = book
        self.rules = rules
        self.now = now
        self.events: list[Event] = []
        self.answers: list[tuple[Request, Answer]] = []
        self.messages: list[tuple[str, Message | MarginMessage]] = []
        self.jobs: list[AuctionJob] = []
        self.notices: list[Notice] = []
        self.wake_at = math.inf
        self.first_sequence = book.sequence + 1
        self._receipts = Receipts()
        self._needs_fence = False

    @property
    def time(self) -> datetime:
        return datetime.fromtimestamp(self.now, UTC)

    def record(self, event: Event) -> None:
        self.book.apply(event)
        self.events.append(event)

    def acknowledge(self, receipts: Receipts) -> None:
        """They are stored with the step's entry, if it has one."""
        self.book.receipts.add(receipts)
        self._receipts.add(receipts)

    def answer(self, request: Request, answer: Answer) -> None:
        self.answers.append((request, answer))

    def send(self, book: str, message: Message | MarginMessage) -> None:
        self.messages.append((book, message))

    def note(self, name: str, **details: object) -> None:
        self.notices.append(Notice(name, details))

    def confirm_ownership(self) -> None:
        """Write even if nothing happened. A deposed keeper's "I know of no such thing" would be a lie."""
        self._needs_fence = True

    def wake_by(self, moment: float) -> None:
        self.wake_at = min(self.wake_at, moment)

    def has_come(self, moment: float) -> bool:
        """Whether a moment has come. If not, ask to be woken for it."""
        if moment <= self.now:
            return True
        self.wake_by(moment)
        return False

    def entry(self) -> Entry | None:
        if not self.events and not self._needs_fence:
            return None
        return Entry(
            FORMAT, self.book.name, self.first_sequence, self.time, self.events, self._receipts or None
        )
