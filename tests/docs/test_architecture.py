"""The source keeps the shape that docs/architecture.md describes."""

import re
from collections import Counter

from combex.book.auction.auction import State
from tests.support.programs import ROOT

PACKAGES = [ROOT / "shared" / "combex", ROOT / "services" / "combex_services"]
MODULES = [path for package in PACKAGES for path in package.rglob("*.py")]
PAGE = (ROOT / "docs" / "architecture.md").read_text()


def test_every_file_that_the_page_names_exists():
    named = re.findall(r"`([\w/]+\.py)`", PAGE)
    assert named
    assert [name for name in named if not any((package / name).exists() for package in PACKAGES)] == []


def test_the_diagram_has_every_state_of_an_auction():
    assert set(re.findall(r"(\w+) -->", PAGE)) == set(State.__members__)


def test_no_class_name_has_two_meanings():
    names = Counter(name for path in MODULES for name in re.findall(r"(?m)^class (\w+)", path.read_text()))
    assert [name for name, count in names.items() if count > 1] == []
