"""Where NATS's memory levels off: every stream fills and drops one block after another.

NATS caches each stream's newest block, in a buffer that grows with it. In the soak the slower streams
take hours to fill their first, so here all are written as fast, and trimmed as the soak trims them.
It fails if memory still grows in the last third of the run, or is past `MOST_MB`.
"""

import argparse
import asyncio
import os
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import nats
import psutil
import uvloop
from nats.js import JetStreamContext

from combex_services.cli.output.terminal import show, show_table
from combex_services.local.folder import DataFolder
from combex_services.local.nats_server import NatsServer, free_port
from combex_services.runtime.names import Bucket, Stream
from combex_services.runtime.storage.streams import provision

BLOCK_MB = 8.4
"""NATS writes, caches and frees a stream's messages by the block."""
MOST_MB = 350
"""About three blocks for each stream, since Go collects garbage only once its heap has doubled."""
_MESSAGE = os.urandom(100_000)
_MESSAGES_A_SECOND = 5  # So a block fills in 17 s.
_KEPT = 10
_MOST_GROWTH = 1.1  # Go's collector moves the median by less. Keeping what is written would add over half.


async def churn(jetstream: JetStreamContext, stream: str, until: float) -> int:
    """Gives the number of bytes written."""
    subjects = (await jetstream.stream_info(stream)).config.subjects or []
    subject, written = subjects[0].replace(">", "churn"), 0
    while time.monotonic() < until:
        last = (await jetstream.publish(subject, _MESSAGE, timeout=30)).seq
        written += len(_MESSAGE)
        if last % _KEPT == 0:
            await jetstream.get_last_msg(stream, subject)
            await jetstream.purge_stream(stream, subject=subject, keep=_KEPT)
        await asyncio.sleep(1 / _MESSAGES_A_SECOND)
    return written


async def run(folder: DataFolder, seconds: float) -> bool:
    folder.registry.config.write_text("")
    server, thirds = NatsServer(folder, "127.0.0.1", port := free_port()), [list[float]() for _ in range(3)]
    try:
        await server.launch()
        async with await nats.connect(f"nats://127.0.0.1:{port}") as connection, asyncio.TaskGroup() as tasks:
            await provision(jetstream := connection.jetstream(timeout=30), replicas=1)
            process, began = psutil.Process(server.pid), time.monotonic()
            streams = [*Stream, *(bucket.stream for bucket in Bucket)]
            writers = [tasks.create_task(churn(jetstream, each, began + seconds)) for each in streams]
            while (elapsed := time.monotonic() - began) < seconds:
                thirds[int(3 * elapsed / seconds)].append(process.memory_info().rss / 1e6)
                await asyncio.sleep(0.5)
    finally:
        await server.stop()
    least = min(writer.result() for writer in writers) / 1e6
    show(f"Each of {len(streams)} streams took at least {least:.0f} MB, or {least / BLOCK_MB:.1f} blocks.")
    first, middle, last = map(median, thirds)
    row = ("nats-server", *(f"{size:.0f}" for size in (first, middle, last, max(map(max, thirds)))))
    show_table(["MB", "First third, median", "Second", "Last", "Peak"], [row])
    return last <= min(MOST_MB, _MOST_GROWTH * middle)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    with tempfile.TemporaryDirectory(prefix="combex-") as path:
        sys.exit(not uvloop.run(run(DataFolder(Path(path)), parser.parse_args().seconds)))
