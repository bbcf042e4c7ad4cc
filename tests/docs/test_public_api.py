"""docs/python.md is a promise, so it must list exactly what the packages export."""

import ast
import importlib
import inspect
import re
import subprocess
import sys
from enum import Enum
from functools import reduce
from typing import get_args, get_type_hints

import pytest
from msgspec import Struct

from combex import Client, Downstream, Observer, Operator
from tests.docs.pages import blocks_of
from tests.support.programs import EXAMPLES, ROOT

PACKAGES = {name: importlib.import_module(name) for name in ("combex", "combex.clearing", "combex.files")}
EXPORTS = {name: getattr(package, name) for package in PACKAGES.values() for name in package.__all__}
PAGE = (ROOT / "docs" / "python.md").read_text()
ENTRY = re.compile(r"^[-|] `([\w.]+)(\(.*?\))?`", re.MULTILINE)
CALLS = {name: arguments for name, arguments in ENTRY.findall(PAGE) if arguments}
ROWS = {name: re.findall(r"`(\w+)`", cell) for name, cell in re.findall(r"(?m)^\| `(\w+)` \|(.*)", PAGE)}


def find(name):
    first, *rest = name.split(".")
    return reduce(getattr, rest, EXPORTS[first])


def as_written(function):
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return str(inspect.Signature(parameters))


def own_types(hint):
    if isinstance(hint, type) and hint.__module__.startswith("combex"):
        yield hint
    for part in hint if isinstance(hint, list) else get_args(hint):
        yield from own_types(part)


@pytest.mark.parametrize("package", PACKAGES)
def test_the_page_lists_exactly_what_a_package_exports(package):
    section = PAGE.split(f"\n## `{package}`\n")[1].split("\n## ")[0]
    assert {name.split(".")[0] for name, _ in ENTRY.findall(section)} == set(PACKAGES[package].__all__)


def test_every_call_takes_the_arguments_that_the_page_gives():
    assert {name: as_written(find(name)) for name in CALLS} == CALLS


def test_every_record_and_enumeration_has_the_members_that_the_page_gives():
    actual = {
        name: list(kind.__members__ if issubclass(kind, Enum) else kind.__struct_fields__)
        for name, kind in EXPORTS.items()
        if isinstance(kind, type) and issubclass(kind, Enum | Struct)
        if name not in ("Code", "NewOrder", "Replacement", "TwoSidedQuote")  # In docs/protocol.md.
    }
    assert actual == ROWS


@pytest.mark.parametrize("client", [Client, Downstream, Observer, Operator])
def test_the_page_has_every_method_of_a_client(client):
    listed = {getattr(find(name), "__func__", find(name)) for name in CALLS} | {Observer.close}
    methods = {name: getattr(client, name) for name in dir(client) if not name.startswith("_")}
    assert [
        name for name, method in methods.items() if getattr(method, "__func__", method) not in listed
    ] == []


def test_whatever_a_supported_call_or_record_takes_or_gives_is_exported():
    calls = [call.__init__ if isinstance(call, type) else call for call in map(find, CALLS)]
    hints = [hint for owner in (*calls, *map(find, ROWS)) for hint in get_type_hints(owner).values()]
    assert set(own_types(hints)) - set(EXPORTS.values()) == set()


def test_examples_and_samples_import_only_what_is_supported():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    programs = [b.text for page in pages for b in blocks_of(page.read_text()) if b.language == "python"]
    programs += [path.read_text() for path in EXAMPLES.glob("*.py")]
    imported = {
        f"{node.module}.{alias.name}"
        for program in programs
        for node in ast.walk(ast.parse(program))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("combex")
        for alias in node.names
    }
    supported = {f"{path}.{name}" for path, package in PACKAGES.items() for name in package.__all__}
    assert imported
    assert imported - supported == set()


def test_importing_the_package_and_its_clients_loads_no_solver():
    script = "import sys; from combex import *; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "combex.client" in loaded
    assert loaded & {"combex.clearing", "combex_services", "numba", "numpy", "pyscipopt"} == set()
