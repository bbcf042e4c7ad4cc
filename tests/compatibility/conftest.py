import asyncio
import io
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.support.live import plain_environment

RELEASE = "04de6c0"


class SourceTree:
    def __init__(self, path):
        self.path = path

    async def run(self, program, *arguments):
        """Run a program of this folder on this tree's combex, and give what it prints."""
        packages = f"{self.path / 'shared'}:{self.path / 'services'}"
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", Path(__file__).parent / program, *arguments),
            env=plain_environment() | {"PYTHONPATH": packages},
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        out, err = await process.communicate()
        assert process.returncode == 0, err.decode()
        return out.decode()


@pytest.fixture(scope="session")
def today():
    return SourceTree(Path(__file__).resolve().parents[2])


@pytest.fixture(scope="session")
def released(today, tmp_path_factory):
    """The first release, from git history."""
    git = ["git", "-C", today.path]
    if not shutil.which("git") or subprocess.run([*git, "cat-file", "-e", RELEASE]).returncode:
        pytest.skip(f"this needs git, and a clone whose history has commit {RELEASE}")
    archive = subprocess.check_output([*git, "archive", RELEASE, "shared", "services", "docs/asyncapi.json"])
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has it from 3.11.4.
        files.extractall(folder)
    return SourceTree(folder)
