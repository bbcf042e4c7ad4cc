import json
import math
import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.files.samples import write
from tests.services.cli.running import combex

HEADER = "id,side,type,underlying,strike,expiry,quantity,price\n"
CROSS = HEADER + "b,buy,call,X,100,2030-06-21,1,12\ns,sell,call,X,100,2030-06-21,1,10\n"
# The exchange pays 95.2 now for a box that pays 100 in a year.
LOAN = """
    date,ticker,expiry,type,strike,bid,ask
    2029-06-21,X,2030-06-21,C,100,0,60
    2029-06-21,X,2030-06-21,C,200,5,0
    2029-06-21,X,2030-06-21,P,100,5,0
    2029-06-21,X,2030-06-21,P,200,0,45.2
"""
MAIN = [sys.executable, "-c", "from combex_services.cli import main; main()"]


def test_json_lists_every_market_with_exact_amounts_and_the_files_ids(capsys, tmp_path, small_books):
    quiet, traded = combex(
        capsys,
        "clear",
        write(tmp_path, CROSS.replace(",X,", ",Z,")),
        small_books / "naked-call.csv",
        "--json",
    ).markets
    assert (quiet["underlyings"], quiet["fills"], quiet["surplus"]) == (["XYZ"], [], "0")
    assert traded.pop("seconds") > 0
    assert sorted(traded.pop("fills"), key=str) == [
        {"order": id, "quantity": "1", "price": "11"} for id in "bs"
    ]
    assert traded == {"expiry": "2030-06-21", "underlyings": ["Z"], "status": "optimal", "proof": "exact"} | {
        "bound": "2",
        "surplus": "2",
        "offset": "0",
    }


def test_baskets_clear_as_in_the_papers_example(capsys, small_books):
    (market,) = combex(capsys, "clear", small_books / "two-stocks.csv", "--json").markets
    assert market["underlyings"] == ["AAPL", "MSFT"]
    assert float(market["surplus"]) == pytest.approx(15, abs=0.001)


def test_the_offset_may_be_held_at_zero(capsys, small_books):
    path = small_books / "box-positive-offset.csv"
    assert combex(capsys, "clear", path, "--json").markets[0]["offset"] == "40"
    assert combex(capsys, "clear", path, "--json", "--offset", "zero").markets[0]["fills"] == []


def test_the_exchanges_share_and_the_lot_reach_the_auction(capsys, tmp_path):
    path = write(tmp_path, CROSS)
    (market,) = combex(capsys, "clear", path, "--json", "--exchange-share", "1").markets
    assert {fill["order"]: fill["price"] for fill in market["fills"]} == {"b": "12", "s": "10"}
    assert combex(capsys, "clear", path, "--json", "--lot", "2").markets[0]["fills"] == []


def test_interest_runs_from_the_files_quote_date_unless_another_is_given(capsys, tmp_path):
    arguments = ("clear", write(tmp_path, LOAN), "--json", "--rate", "0.03")
    for more, years in (((), 1), (("--as-of", "2030-04-09"), 0.2)):
        (market,) = combex(capsys, *arguments, *more).markets
        assert float(market["surplus"]) == pytest.approx(100 * math.exp(-0.03 * years) - 95.2, abs=1e-6)


def test_only_a_surplus_that_looks_like_interest_brings_a_warning(capsys, tmp_path):
    assert "--rate" in combex(capsys, "clear", write(tmp_path, LOAN)).err
    assert "--rate" not in combex(capsys, "clear", write(tmp_path, LOAN), "--rate", "0.01").err
    assert "--rate" not in combex(capsys, "clear", write(tmp_path, CROSS)).err


def test_tables_show_users_text_as_it_is_but_obey_none_of_it(capsys, tmp_path):
    shown = combex(capsys, "clear", write(tmp_path, CROSS.replace("\nb,", "\n[red]b\u202e,"))).out
    assert r"[red]b\u202e" in shown
    assert "Total surplus: 2." in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--rate", "5"), "0.05"),
        (("--lot", "0"), "lot"),
        (("--as-of", "soon"), "soon"),
        (("--deadline", "nan"), "deadline"),
        (("--exchange-share", "2"), "exchange_share"),
        (("--offset", "half"), "half"),
        (("--underlying", "*"), "ticker"),
        (("--strike-divisor", "0"), "divisor"),
        (("absent.csv",), "absent.csv"),
    ],
)
def test_bad_input_exits_with_2_and_prints_no_result(capsys, tmp_path, arguments, cause):
    outcome = combex(capsys, "clear", write(tmp_path, CROSS), "--json", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


def test_progress_shows_on_a_terminal_and_stays_out_of_the_json(tmp_path):
    screen, terminal = pytest.importorskip("pty").openpty()
    command = [*MAIN, "clear", write(tmp_path, CROSS), "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as run:
        os.close(terminal)
        drawn = b""
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while block := os.read(screen, 4096):
                drawn += block
        os.close(screen)
        assert run.stdout.read().startswith(b'{"markets"')
    assert b"Reading" in drawn
    assert b"Clearing" in drawn


def test_starting_the_command_loads_no_solver_and_no_reader():
    script = "import sys, combex_services.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"pyscipopt", "numba", "python_calamine"} & set(loaded.split())


def test_a_report_holds_every_market_and_nothing_that_loads_from_elsewhere(capsys, tmp_path, small_books):
    page, odd = tmp_path / "out.html", "</script><!--$x"
    files = write(tmp_path, CROSS.replace("\nb,", f"\n{odd},")), small_books / "naked-call.csv"
    assert len(combex(capsys, "clear", *files, "--json", "--report", page).markets) == 2
    text = page.read_text()
    traded, quiet = json.loads(re.search(r'id="report">(.*?)</script>', text)[1])["markets"]
    assert {(leg["order"], leg["limit"], leg["price"]) for leg in traded["legs"]} == {
        (odd, "12", "11"),
        ("s", "10", "11"),
    }
    assert (quiet["underlyings"], quiet["legs"]) == (["XYZ"], [])
    assert set(re.findall(r'(?:src|href)="(.{5})', text)) == {"data:"}


@pytest.mark.parametrize(("name", "cause"), [("orders.csv", "ends in .html"), ("no/out.html", "no folder")])
def test_a_report_with_nowhere_to_go_is_refused_before_any_work(capsys, tmp_path, small_books, name, cause):
    outcome = combex(capsys, "clear", small_books / "naked-call.csv", "--report", tmp_path / name)
    assert (outcome.status, outcome.out, list(tmp_path.iterdir())) == (2, "", [])
    assert cause in outcome.err


def test_each_match_is_exported_with_a_certificate_that_proves_it(capsys, tmp_path, small_books):
    folder, files = tmp_path / "new" / "out", [small_books / "two-stocks.csv", small_books / "naked-call.csv"]
    traded, quiet = combex(capsys, "clear", *files, "--export", folder, "--json").markets
    (file,) = folder.iterdir()
    assert (file.name, quiet["fills"]) == ("match-1.json", [])
    assert json.loads(combex(capsys, "audit", "--verify", file, "--json").out)["worst_case_proved"] is True
    record = json.loads(file.read_text())
    assert (record["match"]["offset"], record["match"]["surplus"]) == (traded["offset"], traded["surplus"])
    (line,) = [line for line in file.read_text().splitlines() if '"certificate"' in line]
    assert '"leaves":[[' in line

    del record["match"]["certificate"]
    file.write_text(json.dumps(record))
    stripped = combex(capsys, "audit", "--verify", file)
    assert (stripped.status, "certificate is missing" in stripped.err) == (1, True)


def test_an_export_names_no_account(capsys, tmp_path):
    orders = (
        CROSS.replace("price\n", "price,account\n")
        .replace(",12\n", ",12,ann\n")
        .replace(",10\n", ",10,ben\n")
    )
    assert combex(capsys, "clear", write(tmp_path, orders), "--export", tmp_path / "out").status == 0
    assert "account" not in (tmp_path / "out" / "match-1.json").read_text()


def test_an_export_folder_that_cannot_be_made_is_refused_before_the_work(capsys, tmp_path):
    orders = write(tmp_path, CROSS)
    refused = combex(capsys, "clear", orders, "--export", orders)
    assert (refused.status, refused.out, "--export" in refused.err) == (2, "", True)
