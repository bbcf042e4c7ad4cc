import os
import subprocess
import sys
import tomllib

import pytest

from combex_services.cli.commands import COMMANDS, load_command
from tests.services.cli.running import combex
from tests.support.programs import ROOT

REPORTING = """
import atexit, sys
from combex_services.cli import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
sys.argv[0] = "combex"
main()
"""


def run(*arguments, **environment):
    command = [sys.executable, "-c", REPORTING, *arguments]
    ended = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=True)
    return ended.stdout, set(ended.stderr.split())


def test_the_version_is_the_projects(capsys):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert combex(capsys, "--version") == (0, f"combex {version}\n", "")


def test_the_list_says_of_each_command_what_its_own_help_says():
    own = {name: " ".join(load_command(name).help.split("\n\n")[0].split()) for name in COMMANDS}
    assert own == {name: listing.summary for name, listing in COMMANDS.items()}


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        (["--help"], {"combex", "nats", "structlog"}),
        (["clear", "--help"], {"nats", "structlog"}),
        (["orders", "--help"], {"numpy", "structlog", "combex.study"}),
    ],
)
def test_a_command_imports_only_what_it_uses(arguments, unused):
    shown, loaded = run(*arguments)
    assert "Usage" in shown
    assert "typer" in loaded
    assert not loaded & unused


@pytest.mark.parametrize(
    ("line", "expected"),
    [("combex ma", ["mass-quote", "margin", "markets"]), ("combex admin halt --js", ["--json"])],
)
def test_the_shell_completes_commands_and_options(line, expected):
    last = str(line.count(" "))
    shown, _ = run(_COMBEX_COMPLETE="complete_bash", COMP_WORDS=line, COMP_CWORD=last)
    assert shown.split() == expected
