"""The data folder of a local exchange."""

import fcntl
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from combex.market.rejection import Code, Rejected
from combex_services.access.registry import Registry


class Running(msgspec.Struct, frozen=True):
    """Who holds the folder, and where its server listens."""

    pid: int
    url: str


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.registry = Registry(self.path)
        self._lock = self.path / "running.json"

    @contextmanager
    def occupied(self, url: str) -> Iterator[None]:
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
            lock.truncate(0)
            lock.write(msgspec.json.encode(Running(os.getpid(), url)))
            lock.flush()
            yield

    def running(self) -> Running | None:
        try:
            with self._lock.open("rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return msgspec.json.decode(self._lock.read_bytes(), type=Running)
        except FileNotFoundError:
            pass
        return None

    def reload_accounts(self) -> bool:
        """Have the exchange that runs here, if one does, read the accounts again."""
        running = self.running()
        if running is not None:
            os.kill(running.pid, signal.SIGUSR1)
        return running is not None
