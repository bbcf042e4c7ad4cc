"""The data folder of a local exchange."""

import fcntl
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from combex.market.rejection import Code, Rejected
from combex_services.ops.access.registry import Registry


class Running(msgspec.Struct, frozen=True):
    """Who holds the folder, and where its server listens."""

    pid: int
    url: str
    tls_ca: str | None = None

    @property
    def authority(self) -> Path | None:
        return None if self.tls_ca is None else Path(self.tls_ca)


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.registry = Registry(self.path)
        self.store = self.path / "nats"
        self._lock = self.path / "running.json"

    @property
    def is_new(self) -> bool:
        """Whether no exchange has stored anything here yet."""
        return not self.store.exists()

    @contextmanager
    def occupied(self, url: str, tls_ca: Path | None = None) -> Iterator[None]:
        """Two servers on one store would corrupt it. The kernel drops the lock if this process dies."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = self._lock.open("ab")
        except OSError as error:
            raise Rejected(Code.INVALID_VALUE, "data", f"{self.path}: {error.strerror}") from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                reason = f"{self.path} is in use by another exchange; stop it, or choose another --data"
                raise Rejected(Code.INVALID_VALUE, "data", reason) from None
            authority = None if tls_ca is None else str(tls_ca.absolute())
            lock.truncate(0)
            lock.write(msgspec.json.encode(Running(os.getpid(), url, authority)))
            lock.flush()
            yield

    def running(self) -> Running | None:
        try:
            with self._lock.open("rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            with suppress(msgspec.DecodeError):  # Its holder is just starting.
                return msgspec.json.decode(self._lock.read_bytes(), type=Running)
        except (FileNotFoundError, NotADirectoryError):
            pass
        return None

    def reload_accounts(self) -> Running | None:
        """Have the exchange that runs here, if one does, read the accounts again."""
        running = self.running()
        if running is not None:
            os.kill(running.pid, signal.SIGUSR1)
        return running
