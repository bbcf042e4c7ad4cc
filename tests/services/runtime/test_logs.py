import json
import subprocess
import sys

import pytest

PROGRAM = """
import asyncio, os, structlog
from combex_services.runtime.logs import configure_logs

async def main():
    configure_logs("keeper", "keeper-1", "info")
    log = structlog.get_logger()
    log.debug("hidden")
    log.info("first", text="a\\nb")
    {ending}

asyncio.run(main())
"""


@pytest.mark.parametrize(
    ("ending", "events"),
    [
        ("pass", ["first"]),
        ("await asyncio.sleep(0.3); os._exit(0)", ["first"]),
        ("log.warning('trouble'); os._exit(0)", ["first", "trouble"]),
    ],
)
def test_a_routine_line_is_written_at_exit_after_a_moment_or_before_any_trouble(ending, events):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM.format(ending=ending)], capture_output=True, check=True
    )
    lines = [json.loads(line) for line in done.stderr.splitlines()]

    assert [line["event"] for line in lines] == events
    assert lines[0].pop("time").endswith("Z")
    assert lines[0] == {
        "level": "info",
        "service": "keeper",
        "instance": "keeper-1",
        "event": "first",
        "text": "a\nb",
    }
