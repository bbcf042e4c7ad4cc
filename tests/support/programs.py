"""Running the programs in examples/ as a user would."""

import asyncio
import os
import sys
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from tests.support.live import WAIT_SECONDS

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


def plain_environment(**variables):
    return {name: value for name, value in os.environ.items() if not name.startswith("COMBEX_")} | variables


@asynccontextmanager
async def running(exchange, credentials, *command):
    environment = plain_environment(COMBEX_URL=exchange.url, COMBEX_CREDENTIALS=str(credentials))
    process = await asyncio.create_subprocess_exec(
        *map(str, command), env=environment, stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.STDOUT
    )
    try:
        async with asyncio.timeout(2 * WAIT_SECONDS):
            yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def example(exchange, credentials, name, *arguments):
    return running(exchange, credentials, sys.executable, EXAMPLES / name, *arguments)


async def next_line(process):
    return (await process.stdout.readline()).decode().strip()


async def outcome(process):
    output, _ = await process.communicate()
    return process.returncode, output.decode().splitlines()
