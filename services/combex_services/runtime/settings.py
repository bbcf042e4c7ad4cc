"""How one service process is set up."""

from pathlib import Path

from msgspec import Struct

from combex.book.rules import Rules
from combex_services.runtime.names import Service


class Settings(Struct, frozen=True, kw_only=True):
    service: Service
    instance: str
    """Unique among running processes. One that restarts under its old name gets its books back at once."""
    url: str
    credentials: Path
    tls_ca: Path | None = None
    rules: Rules = Rules()
    replicas: int = 1
    max_storage_bytes: int | None = None
    """Keepers refuse orders once a node stores this much."""
    shard: int = 0
    shards: int = 1
    http: tuple[str, int] | None = None
    listen: tuple[str, int] = ("127.0.0.1", 8080)
    """Where the console serves its page."""
    log_level: str = "info"
    clock_offset_seconds: float = 0.0
    announce: bool = False
    """Print a line on standard output when ready, for the process that started this one."""
