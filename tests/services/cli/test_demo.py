import os
import re
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from combex_services.local.nats_server import free_port
from tests.services.cli.running import combex

needs_proc = pytest.mark.skipif(not Path("/proc/self").exists(), reason="processes are found through /proc")


@contextmanager
def demo(folder, *arguments):
    command = [sys.executable, "-m", "combex_services", "demo", *map(str, arguments)]
    environment = os.environ | {"TMPDIR": str(folder)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def read_until(process, words):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if words in line:
            return "".join(lines)
    pytest.fail(f"the demo ended without saying {words}:\n{''.join(lines)}")


def family(pid):
    """A process and all that descend from it."""
    tasks = Path(f"/proc/{pid}/task").iterdir()
    children = [int(child) for task in tasks for child in (task / "children").read_text().split()]
    return [pid, *(member for child in children for member in family(child))]


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


@needs_proc
def test_the_demo_plays_the_papers_examples_and_ctrl_c_leaves_nothing_behind(tmp_path):
    port = free_port()
    with demo(tmp_path, "--console-port", port) as process:
        read_until(process, f"The console is at http://127.0.0.1:{port}/")
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/") as page:
            assert b"<title>combex" in page.read()
        story = read_until(process, ", in a package at")
        everyone = family(process.pid)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
    examples = re.findall(r"Example (\d):.*?MATCH  surplus (\S+), offset (\S+),", story, re.DOTALL)
    assert [(number, offset) for number, _, offset in examples] == [
        ("2", "40"),
        ("3", "-80"),
        ("4", "0"),
        ("5", "0"),
    ]
    # The paper has no interest. Two weeks of it, at 4% on an offset of 80, come to 0.12.
    assert [float(surplus) for _, surplus, _ in examples] == pytest.approx([0.8, 1.42, 15, 0], abs=0.13)
    assert "implied: bid" in story
    assert "Refused" not in story
    assert len(everyone) > 8  # The demo, NATS and seven services, besides their solvers.
    assert not list(filter(is_running, everyone))
    assert not list(tmp_path.glob("combex-*"))


def test_seconds_ends_the_demo(tmp_path):
    with demo(tmp_path, "--seconds", 0.2, "--console-port", 0) as process:
        story, _ = process.communicate(timeout=120)
    assert (process.returncode, story.splitlines()[-1]) == (0, "Stopped.")


def test_a_port_that_is_taken_is_named_before_anything_starts(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = combex(capsys, "demo", "--console-port", port)
    assert (outcome.status, outcome.out) == (1, "")
    assert f"{port}: Address already in use; choose another --console-port" in outcome.err
