"""Each book's latest journal entry, so that a relay in the same process need not decode it."""

from combex.book.state.events import Entry
from combex_services.runtime import names
from combex_services.runtime.storage.fence import WRITE_HEADER
from combex_services.runtime.storage.store import Stored


class LastWrites:
    """The relay still hears of an entry only from the stream, so it never reports one that was not stored."""

    def __init__(self) -> None:
        self._by_subject: dict[str, tuple[str, Entry]] = {}

    def note(self, write_id: str, entry: Entry) -> None:
        self._by_subject[names.journal(entry.book)] = write_id, entry

    def take(self, stored: Stored) -> Entry | None:
        last = self._by_subject.get(stored.subject)
        if last is None or last[0] != stored.headers.get(WRITE_HEADER):
            return None
        return self._by_subject.pop(stored.subject)[1]
