import json

import pytest

from tests.files.samples import write
from tests.services.cli.running import combex

CHAIN = """
    symbol,Geld,ask,delta
    A300621C00010000,3,4,0.6
    A300621C00012000,2,1,0.4
"""


def test_inspect_shows_columns_orders_and_what_was_left_out(capsys, tmp_path):
    arguments = ("inspect", write(tmp_path, CHAIN), "--column", "bid=Geld", "--first", "1")
    shown = json.loads(combex(capsys, *arguments, "--json").out)
    assert [(each["heading"], each["field"]) for each in shown["columns"]] == [
        ("symbol", "symbol"),
        ("Geld", "bid"),
        ("ask", "ask"),
        ("delta", None),
    ]
    assert shown["expiries"] == [{"underlying": "A", "expiry": "2030-06-21", "series": 2, "orders": 2}]
    assert [(each["side"], each["price"]) for each in shown["first_orders"]] == [("buy", "3")]
    text = combex(capsys, *arguments).out
    for part in ("delta    (not read)", "The first 1 of 2 orders", "left out the orders of crossed series"):
        assert part in text


@pytest.mark.parametrize("command", ["clear", "quote"])
def test_other_commands_take_named_columns(capsys, tmp_path, command):
    assert len(combex(capsys, command, write(tmp_path, CHAIN), "--column", "bid=Geld", "--json").markets) == 1


@pytest.mark.parametrize("columns", [["bid"], ["bid="], ["bid=Geld", "bid=delta"], ["bid=Geld", "ask=Geld"]])
def test_a_bad_column_option_is_refused(capsys, tmp_path, columns):
    result = combex(capsys, "inspect", write(tmp_path, CHAIN), *(f"--column={each}" for each in columns))
    assert result.status == 2
    assert "--column" in result.err
