"""A backup is one ZIP file, and may be taken while the exchange trades.

Nothing is locked. Whatever refers to the journal is copied before the journal, and whatever the journal
refers to is copied after it. The result is a state that a crash could have left.
"""

import asyncio
from contextlib import suppress
from datetime import UTC, datetime
from zipfile import BadZipFile, ZipFile

import msgspec
from nats.js.errors import NotFoundError

from combex.market.rejection import Code, Rejected
from combex_services.ops.archive.transfer import Description, download, upload
from combex_services.runtime.names import FILL_SUMMARIES, Bucket, Stream
from combex_services.runtime.storage.claim_check import CLAIM_PREFIX
from combex_services.runtime.storage.fill_reader import SNAPSHOT, position_of
from combex_services.runtime.storage.journal import BASES
from combex_services.runtime.storage.objects import Objects
from combex_services.runtime.storage.store import Store
from combex_services.runtime.storage.streams import provision_bucket

FORMAT = 1

_MANIFEST = "manifest.json"
_STREAMS = (Stream.BOOKMARKS, Stream.REPORTS, Stream.FILLS, Stream.TAPE, Stream.JOURNAL, Stream.SETTLEMENTS)
"""Books journal conversions and, under margin, settlement prices. So those come after the journal."""


class Manifest(msgspec.Struct, frozen=True):
    format: int
    time: datetime
    streams: dict[str, Description]
    objects: dict[str, int]
    """The version of each, by name."""
    accounts: str | None
    """The text of `accounts.json`, which holds public keys only."""
    summaries: list[str] = []
    """The buckets whose snapshot of the fills is in the file."""


async def back_up(store: Store, backup: ZipFile, accounts: str | None) -> Manifest:
    archive = Objects(store, Bucket.ARCHIVE)
    bases = await archive.versions(BASES)
    versions = await archive.versions()
    objects = {name: version for name, version in versions.items() if not name.startswith(CLAIM_PREFIX)}
    await _copy_objects(store, backup, objects)
    summaries = await _copy_summaries(store, backup)
    streams = {}
    for stream in _STREAMS:
        if stream is Stream.JOURNAL:
            time = datetime.now(UTC)
        with backup.open(f"streams/{stream}", "w", force_zip64=True) as file:
            streams[str(stream)] = await download(store.connection, stream, file)
    claims = await archive.versions(CLAIM_PREFIX)
    await _copy_objects(store, backup, claims)
    lacks_fills = streams[Stream.FILLS]["state"]["first_seq"] > summaries.get(Bucket.LEDGER, 0) + 1
    if lacks_fills or await archive.versions(BASES) != bases:
        raise Rejected(Code.BUSY, None, "the storage was trimmed during the backup; run it again")
    manifest = Manifest(FORMAT, time, streams, objects | claims, accounts, list(summaries))
    backup.writestr(_MANIFEST, msgspec.json.encode(manifest))
    return manifest


def read_manifest(backup: ZipFile) -> Manifest:
    """Check the whole file first, so that a damaged one leaves nothing half restored."""
    try:
        if damaged := backup.testzip():
            raise BadZipFile(f"{damaged} is damaged")
        fields = msgspec.json.decode(backup.read(_MANIFEST), type=dict)
        if fields.get("format") != FORMAT:
            raise BadZipFile("it is from a later release; upgrade combex")
        return msgspec.convert(fields, Manifest)
    except (BadZipFile, KeyError, msgspec.DecodeError) as error:
        raise Rejected(Code.MALFORMED, "file", f"{backup.filename} can't be restored: {error}") from None


async def restore(store: Store, backup: ZipFile, manifest: Manifest, replicas: int) -> None:
    for stream in (*manifest.streams, Bucket.ARCHIVE.stream):
        with suppress(NotFoundError):
            await store.jetstream.stream_info(stream)
            reason = f"the stream {stream} exists; restore into an empty NATS, before any keeper starts"
            raise Rejected(Code.INVALID_VALUE, "url", reason)
    await provision_bucket(store.jetstream, Bucket.ARCHIVE, replicas)
    for name, version in manifest.objects.items():
        await Objects(store, Bucket.ARCHIVE).put(name, backup.read(f"objects/{name}"), version)
    for bucket in map(Bucket, manifest.summaries):
        await provision_bucket(store.jetstream, bucket, replicas)
        data = backup.read(f"summaries/{bucket}")
        await Objects(store, bucket).put(SNAPSHOT, data, position_of(data))
    for stream, description in manifest.streams.items():
        with backup.open(f"streams/{stream}") as file:
            await upload(store.connection, description, file, replicas)


async def _copy_summaries(store: Store, backup: ZipFile) -> dict[str, int]:
    """Gives the position in the fills that each reaches."""
    positions = {}
    for bucket in FILL_SUMMARIES:
        with suppress(NotFoundError):  # The first release had no such buckets.
            await store.jetstream.stream_info(bucket.stream)
            if data := await store.get_object(bucket, SNAPSHOT):
                await asyncio.to_thread(backup.writestr, f"summaries/{bucket}", data)
                positions[str(bucket)] = position_of(data)
    return positions


async def _copy_objects(store: Store, backup: ZipFile, versions: dict[str, int]) -> None:
    for name in list(versions):
        data = await store.get_object(Bucket.ARCHIVE, name)
        if data is None:
            del versions[name]
        else:
            await asyncio.to_thread(backup.writestr, f"objects/{name}", data)
