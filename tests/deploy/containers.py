"""Containers as local processes. Each has a loopback address and a folder for its mounts; ports stay."""

import asyncio
import itertools
import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import aiohttp
import pytest

START_SECONDS = 120
GRACE_SECONDS = 20
ENTRYPOINT = ["combex"]
"""The image's entry point copies the compiled kernels and runs this. Here, the checkout's kernels serve."""

_numbers = itertools.count(1)


def new_address():
    address = f"127.{os.getpid() // 256 % 254 + 1}.{os.getpid() % 256}.{next(_numbers)}"
    try:
        socket.create_server((address, 0)).close()
    except OSError:
        pytest.skip("this system has no loopback addresses besides 127.0.0.1")
    return address


class Container:
    def __init__(self, name, folder, address, hosts, mounts):
        """`hosts` has the address of each host name, and `mounts` the paths that move into the folder."""
        self.name = name
        self.address = address
        self.process = None
        self._root = folder / name
        self._root.mkdir()
        self._changes = {"0.0.0.0": address, "127.0.0.1": address}
        self._changes |= {f"//{host}:": f"//{there}:" for host, there in hosts.items()}
        self._changes |= {mount: str(self.path(mount)) for mount in mounts}

    def path(self, inside):
        return self._root / inside.lstrip("/")

    def localise(self, text):
        patterns = [rf"(?<![\w.]){re.escape(old)}" for old in sorted(self._changes, key=len, reverse=True)]
        return re.sub("|".join(patterns), lambda found: self._changes[found[0]], text)

    def write(self, inside, text):
        """All at once, as the kubelet updates a mounted file."""
        path = self.path(inside)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".new").write_text(text)
        path.with_suffix(".new").replace(path)

    def start(self, command, environment):
        with (self._root / "log").open("ab") as log:
            self.process = self.spawn(command, environment, log)

    def spawn(self, command, environment, output=subprocess.DEVNULL):
        variables = {name: self.localise(value) for name, value in environment.items()}
        variables["PATH"] = f"{Path(sys.executable).parent}:{os.defpath}"
        words = [self.localise(word) for word in command]
        return subprocess.Popen(words, env=variables, stdout=output, stderr=output, start_new_session=True)

    def stop(self):
        """SIGTERM, and the exit status."""
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(GRACE_SECONDS)
        return self.kill()

    def kill(self):
        """End whatever is left in the container."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        return self.process.wait()

    async def wait_for(self, check):
        with suppress(TimeoutError):
            async with asyncio.timeout(START_SECONDS):
                while self.process.poll() is None:
                    if await check():
                        return
                    await asyncio.sleep(0.3)
        raise AssertionError(f"{self.name} did not come up:\n{self.output()[-3000:]}")

    def output(self):
        return (self._root / "log").read_text()

    def logs(self):
        return [json.loads(line) for line in self.output().split("\n")[:-1]]

    async def get(self, port, path):
        """The page, or None where a probe would fail."""
        with suppress(aiohttp.ClientError, TimeoutError):
            limit = aiohttp.ClientTimeout(total=5)
            async with aiohttp.request("GET", f"http://{self.address}:{port}{path}", timeout=limit) as reply:
                return await reply.text() if reply.status == 200 else None


@contextmanager
def killed_afterwards(containers):
    try:
        yield
    finally:
        for container in containers:
            if container.process is not None and container.process.returncode is None:
                container.kill()
