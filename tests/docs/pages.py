"""Following Markdown pages as a reader would: each `sh` and `python` block runs, in order, in one folder.

Shell blocks share their variables and their working folder. A comment just above a block changes its part:

    <!-- not run: REASON -->        it is skipped
    <!-- runs on, once it prints: WORDS -->
                                    it stays running, until the next such block or the end of the last page
    <!-- file: NAME -->             it is saved under that name
    <!-- output -->                 it is what the block before prints; `...` stands for any text

Blocks in other languages are data. One with no language fails, and so does data that looks like a command,
so that no command escapes by accident.
"""

import asyncio
import os
import re
import signal
import sys
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

from combex.transport.connection import DEFAULT_URL
from combex_services.local.nats_server import free_port
from tests.support.programs import plain_environment

_SHELLS = ("sh", "bash", "shell")
_MARK = re.compile(r"<!--\s*(not run|runs on, once it prints|file|output)(?::\s*(.+?))?\s*-->\s*", re.DOTALL)
_COMMAND = re.compile(r"^(\$|combex|make|docker|kubectl|pip|pytest|python3?|\.venv/\S+) ", re.MULTILINE)
_BLOCK_SECONDS = 120


class Block(NamedTuple):
    line: int
    language: str
    text: str
    mark: str | None
    detail: str | None


def blocks_of(page):
    tokens = MarkdownIt().parse(page)
    for before, token in zip([None, *tokens], tokens, strict=False):
        if token.type in ("fence", "code_block"):
            mark = _MARK.fullmatch(before.content) if before and before.type == "html_block" else None
            language = token.info.strip().partition(" ")[0]
            yield Block(token.map[0] + 1, language, token.content, *(mark.groups() if mark else (None, None)))


async def follow_pages(pages, folder):
    """`pages` maps names to text. Each goes on where the last left off, with its exchange still running."""
    reader, output = _Reader(folder), ""
    async with AsyncExitStack() as other_terminal:
        for name, block in ((name, block) for name, page in pages.items() for block in blocks_of(page)):
            place = f"the block at {name}:{block.line}"
            assert block.language not in ("", "console"), f"{place} needs sh, text or another language"
            if block.mark == "not run":
                assert block.detail, f"{place} must say why it is not run"
            elif block.mark == "file":
                (reader.folder / block.detail).write_text(block.text)
            elif block.mark == "output":
                assert _fits(output, block.text), f"{place} is not what was printed:\n{output}"
            elif block.mark:
                await other_terminal.aclose()
                process = await other_terminal.enter_async_context(reader.start(block))
                output = await _read_until(process, block.detail, place)
            elif block.language in (*_SHELLS, "python"):
                output = await reader.run(block, place)
            else:
                assert not _COMMAND.search(block.text), f"{place} has a command, so it needs sh"


class _Reader:
    """A page's exchange moves to a free port, so that it meets no other on this machine."""

    def __init__(self, folder):
        self.folder = folder
        self._port = free_port()
        self._url = f"nats://127.0.0.1:{self._port}"
        self._state = folder / ".shell"
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        self._environment = plain_environment(PATH=path)

    async def run(self, block, place):
        async with self.start(block) as process, asyncio.timeout(_BLOCK_SECONDS):
            output = (await process.communicate())[0].decode()
        assert process.returncode == 0, f"{place} ended with status {process.returncode}:\n{output}"
        if block.language in _SHELLS:
            self._environment = dict(line.split("=", 1) for line in self._state.read_text().split("\0")[:-1])
            self.folder = Path(self._environment["PWD"])
        return output

    @asynccontextmanager
    async def start(self, block):
        text = block.text.replace(DEFAULT_URL, self._url)
        if block.language == "python":
            command = [sys.executable, "-c", text]
        else:
            text = re.sub(r"\bcombex up\b", f"combex up --port {self._port} --console-port 0", text)
            command = ["bash", "-aeo", "pipefail", "-c", f'{text}\nenv -0 > "$0"', self._state]
        process = await asyncio.create_subprocess_exec(
            *command,
            cwd=self.folder,
            env=self._environment,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            start_new_session=True,
        )
        try:
            yield process
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGTERM)
                await process.communicate()


async def _read_until(process, words, place):
    output = ""
    async with asyncio.timeout(_BLOCK_SECONDS):
        while words not in output:
            line = await process.stdout.readline()
            assert line, f"{place} ended before it printed {words!r}:\n{output}"
            output += line.decode()
    return output


def _fits(output, expected):
    """Columns may be wider or narrower, and JSON may be wrapped, so any run of spaces counts as one."""
    pattern = ".*".join(map(re.escape, " ".join(expected.split()).split("...")))
    return re.fullmatch(pattern, " ".join(output.split())) is not None
