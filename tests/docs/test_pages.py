import json
import re
import shutil
from unittest.mock import ANY

import pytest
from msgspec import Struct
from msgspec.structs import fields

from combex import Code, Rejection
from combex.book.rules import Rules
from combex.protocol.asyncapi import document
from combex.protocol.codec import decode_untrusted, encode
from combex.protocol.endpoints import ENDPOINTS, MASS_QUOTE, PLACE, REPORTS
from combex.protocol.feeds import Execution
from combex_services.runtime.rules_file import load_rules
from tests.docs.links import broken_links
from tests.docs.pages import blocks_of, follow_pages
from tests.support.programs import ROOT

PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md")))]
ON_THE_GUIDES_EXCHANGE = ["docs/trading.md", "docs/security.md", "docs/audit.md", "docs/storage.md"]
ALONE = [[name] for name in PAGES if name not in ON_THE_GUIDES_EXCHANGE]


def read(name):
    return (ROOT / name).read_text()


def first_cells(page):
    return {name for cell in re.findall(r"(?m)^\| (`.+?) \|", page) for name in re.findall("`(.+?)`", cell)}


@pytest.mark.parametrize("names", [ON_THE_GUIDES_EXCHANGE, *ALONE], ids=" ".join)
async def test_a_pages_commands_and_samples_run_and_print_what_it_says(names, tmp_path):
    shutil.copytree(ROOT / "tests/data/small", tmp_path / "tests/data/small")
    await follow_pages({name: read(name) for name in names}, tmp_path)


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```sh\nfalse\ntrue\n```", "status 1"),
        ("```sh\nA=1\n```\n```sh\necho $A 2\n```\n<!-- output -->\n```text\n... 3\n```", "printed:\n1 2"),
        ("<!-- not run: it fails -->\n```sh\nfalse\n```\n```\nls\n```", "page:5 needs sh"),
        ("<!-- not run: it fails -->\n```\nfalse\n```", "page:2 needs sh"),
        ("<!-- not run -->\n```sh\nfalse\n```", "must say why"),
        ("```text\ncombex status\n```", "has a command"),
    ],
)
async def test_a_page_that_is_wrong_fails(page, complaint, tmp_path):
    with pytest.raises(AssertionError, match=complaint):
        await follow_pages({"page": page}, tmp_path)


def test_every_relative_link_and_anchor_resolves():
    assert [(name, link) for name in PAGES for link in broken_links(ROOT / name)] == []


def test_a_link_to_a_missing_file_or_heading_is_found(tmp_path):
    (tmp_path / "other.md").write_text("## `combex.files`, and more\n```sh\n# comment\n```")
    (tmp_path / "page.md").write_text(
        "# Top\n[a](#top) [b](other.md#combexfiles-and-more) [c](https://example.com/#x)\n\n"
        "| [d](#bottom) |\n| --- |\n| [e](other.md#comment) ![f](gone.png) |"
    )
    assert broken_links(tmp_path / "page.md") == ["#bottom", "other.md#comment", "gone.png"]


def test_the_readme_links_to_every_page():
    assert [name for name in PAGES[1:] if f"]({name})" not in read("README.md")] == []


def test_the_asyncapi_document_is_current():
    advice = "run: python -m combex.protocol.asyncapi > docs/asyncapi.json"
    assert json.loads(read("docs/asyncapi.json")) == document(), advice


def test_the_protocol_page_has_every_request_and_every_code():
    assert {*Code, *(endpoint.verb for endpoint in ENDPOINTS)} - first_cells(
        read("docs/protocol.md")
    ) == set()


def test_the_protocol_pages_messages_are_written_as_the_exchange_writes_them():
    samples = [block.text for block in blocks_of(read("docs/protocol.md")) if block.language == "json"]
    kinds = [PLACE.request, PLACE.reply, MASS_QUOTE.request, Execution, REPORTS.replay.reply, Rejection]
    for sample, kind in zip(samples, kinds, strict=True):
        written = json.loads(encode(decode_untrusted(sample, kind)))
        assert ({"type": ANY} if "type" in written else {}) | json.loads(sample) == written


def test_the_rules_page_has_every_rule_with_its_default(tmp_path):
    def names(kind):
        for field in fields(kind):
            is_table = isinstance(field.type, type) and issubclass(field.type, Struct)
            yield from names(field.type) if is_table else [field.name]

    page = read("docs/rules.md")
    assert set(names(Rules)) - first_cells(page) - {"accounts"} == set()
    defaults, example = [block.text for block in blocks_of(page) if block.language == "toml"]
    for name, text in (("defaults", defaults), ("example", example)):
        (tmp_path / name).write_text(text)
    assert load_rules(tmp_path / "defaults", {}) == Rules()
    assert load_rules(tmp_path / "example", {}).limits_of("maker").order_quantity == 10_000
