"""The services, and the subjects and streams inside the exchange's NATS account. Users see none of these."""

from datetime import date
from enum import StrEnum

from combex.protocol.endpoints import token


class Service(StrEnum):
    GATEWAY = "gateway"
    KEEPER = "keeper"
    SINGLE_CLEARER = "single-clearer"
    COMBO_CLEARER = "combo-clearer"
    QUOTE_PUBLISHER = "quote-publisher"
    LEDGER = "ledger"
    CONSOLE = "console"


class Stream(StrEnum):
    JOURNAL = "JOURNAL"
    REPORTS = "REPORTS"
    FILLS = "FILLS"
    TAPE = "TAPE"
    SETTLEMENTS = "SETTLEMENTS"
    BOOKMARKS = "BOOKMARKS"
    JOBS = "JOBS"
    LEASES = "LEASES"


class Bucket(StrEnum):
    ARCHIVE = "archive"
    """Snapshots, and journal entries too large for a message. Kept for good."""
    CLAIMS = "parcels"
    """Other large messages. Kept for two minutes."""
    FAILURES = "failures"
    """Jobs that failed. Kept for a week."""
    LEDGER = "ledger"
    """The ledger's snapshot."""
    VOLUMES = "volumes"
    """The quote publishers' snapshot of last trades and volumes."""

    @property
    def stream(self) -> str:
        return f"OBJ_{self}"


class Queue(StrEnum):
    """Also the name of the queue's consumer, which KEDA watches."""

    SINGLE = "single"
    COMBO = "combo"


FILL_SUMMARIES = (Bucket.LEDGER, Bucket.VOLUMES)

AUDITOR = "auditor"
"""The login of `combex audit`. It reads every stream and writes none."""
ARCHIVIST = "archivist"
"""The login of `combex admin backup`, `restore`, `trim` and `job`."""

FILLS = "fills"
TAPE = "tape"
RELAY_BOOKMARK = "bookmarks.relay"
OPEN_BOOK = "keepers.open"
KEEPERS_CHANGED = "keepers.changed"
TAKEOVERS = "keepers.takeover"
HOLD_TRIMMING = "keepers.hold-trimming"
HEARTBEATS = "keepers.heartbeat"
LEDGER_QUERIES = "ledger.queries"


def gateway(account: str, verb: str) -> str:
    """Where a user's request arrives. The server vouches for the account in it."""
    return f"gateway.{account}.{verb}"


def keeper(book: str) -> str:
    return f"keeper.{token(book)}"


def journal(book: str) -> str:
    return f"journal.{token(book)}"


def book_in(subject: str) -> str:
    return subject.rpartition(".")[2].replace("-", ".")


def reports(account: str) -> str:
    return f"reports.{account}"


def live(subject: str) -> str:
    """Where the server repeats what it has just stored under a subject."""
    return f"live.{subject}"


def job(queue: Queue, key: str) -> str:
    """A job replaces any that still waits under the same key."""
    return f"jobs.{queue}.{key}"


def lease(service: str, instance: str) -> str:
    return f"leases.{service}.{instance}"


def settlement(expiry: date | str, ticker: str) -> str:
    return f"settlements.{expiry}.{token(ticker)}"


def rpc(service: Service, verb: str) -> str:
    """Where the gateway passes on a request that is not for a book."""
    return f"ask.{service}.{verb}"


def inbox(service: str) -> str:
    return f"_INBOX.{service}"
