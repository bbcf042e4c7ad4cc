"""`combex admin backup`, `restore` and `trim`."""

from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from combex.market.rejection import Code, Rejected
from combex_services.cli.groups import with_groups
from combex_services.cli.output.terminal import show
from combex_services.cli.run.serve import TlsCa
from combex_services.cli.run.up import DEFAULT_DATA, Data
from combex_services.runtime.names import ARCHIVIST

if TYPE_CHECKING:
    from combex_services.runtime.storage.store import Store

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class StoreOptions:
    data: Data = DEFAULT_DATA
    url: Annotated[
        str | None, typer.Option(envvar="COMBEX_URL", help="NATS servers, with commas, in place of --data.")
    ] = None
    credentials: Annotated[
        Path | None, typer.Option(help="With --url: auditor.nk for an audit, else archivist.nk.")
    ] = None
    tls_ca: TlsCa = None

    def use(self, work: Callable[["Store"], Awaitable[T]], login: str = ARCHIVIST) -> T:
        from combex_services.local.reach import reach_store
        from combex_services.ops.archive.hold import holding_trims

        async def run() -> list[T]:  # In a list, since None means that the command was stopped.
            async with (
                reach_store(login, self.data, self.url, self.credentials, self.tls_ca) as store,
                holding_trims(store),
            ):
                return [await work(store)]

        return _finish(run())[0]


@with_groups
def backup(
    file: Annotated[Path, typer.Argument(help="The zip file to write, which must not exist.")],
    storage: StoreOptions,
) -> None:
    """Copy the journal, feeds, snapshots and accounts to a new file. The exchange may be running."""
    from zipfile import ZipFile

    from combex_services.local.folder import DataFolder
    from combex_services.local.private_file import new_private_file
    from combex_services.ops.archive.backup import back_up

    async def write(store: "Store") -> datetime:
        record = DataFolder(storage.data).registry.record
        accounts = record.read_text() if storage.url is None and record.exists() else None
        with new_private_file(file) as opened, ZipFile(opened, "w") as zipped:
            return (await back_up(store, zipped, accounts)).time

    show(f"{file} holds all that was acknowledged by {storage.use(write):%Y-%m-%d %H:%M:%S} UTC.")


@with_groups
def restore(
    file: Annotated[Path, typer.Argument(help="A file that backup wrote.")],
    storage: StoreOptions,
    *,
    replicas: Annotated[int, typer.Option(min=1, max=5, help="With --url: copies of each stream.")] = 1,
) -> None:
    """Load a backup into a new data folder, or into a NATS on which no keeper has run."""
    from zipfile import BadZipFile, ZipFile

    from combex_services.local.reach import reach_empty_store
    from combex_services.ops.archive import backup as archive

    try:
        zipped = ZipFile(file)
    except (OSError, BadZipFile) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not a backup, or not a whole one"
        raise Rejected(Code.INVALID_VALUE, "file", f"{file}: {cause}") from None

    async def run() -> datetime:
        manifest = archive.read_manifest(zipped)
        place = storage.data, storage.url, storage.credentials, storage.tls_ca
        async with reach_empty_store(ARCHIVIST, *place, manifest.accounts) as store:
            await archive.restore(store, zipped, manifest, replicas if storage.url else 1)
        return manifest.time

    with zipped:
        show(f"Restored the exchange as it stood at {_finish(run()):%Y-%m-%d %H:%M:%S} UTC.")


@with_groups
def trim(
    keep_days: Annotated[int, typer.Option(min=0, max=36_500, help="Keep the entries of so many days.")],
    storage: StoreOptions,
) -> None:
    """Remove old journal entries for good. Orders, reports and fills stay; audits start at the cut."""
    from combex_services.runtime.storage import trim as archive

    removed = storage.use(lambda store: archive.trim(store, datetime.now(UTC) - timedelta(days=keep_days)))
    show(f"Removed {removed} journal entries.")


def _finish(work: Coroutine[Any, Any, T]) -> T:
    """Run work on the exchange's storage, and put its faults in words."""
    from combex.book.state.book import Corrupt
    from combex_services.local.child import ProcessFailed
    from combex_services.local.foreground import run_until_stopped
    from combex_services.runtime.storage.store import OUTAGES, StorageFull

    try:
        result = run_until_stopped(work, "admin")
    except StorageFull:
        raise ProcessFailed("the storage is full, and this needs some room; raise its limit first") from None
    except (*OUTAGES, Corrupt) as error:
        raise ProcessFailed(f"the command did not finish: {str(error) or 'NATS did not answer'}") from None
    if result is None:
        raise ProcessFailed("the command was stopped before it finished")
    return result
