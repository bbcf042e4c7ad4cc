import gzip
import zipfile

import openpyxl
import pytest

from combex.files import read_orders
from combex.files.formats.source import MAX_BYTES
from combex.market.rejection import Code, Rejected
from tests.files.samples import read, refusal


def assert_too_large(path):
    with pytest.raises(Rejected) as caught:
        read_orders(path)
    assert caught.value.code == Code.TOO_LARGE


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "large.csv").open("wb") as sparse:
        sparse.truncate(MAX_BYTES + 1)
    assert_too_large(tmp_path / "large.csv")


def test_the_limit_holds_for_what_an_archive_unpacks_to(tmp_path):
    (tmp_path / "large.csv.gz").write_bytes(gzip.compress(b"0" * 2**20) * (MAX_BYTES // 2**20 + 1))
    assert_too_large(tmp_path / "large.csv.gz")
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(MAX_BYTES + 1))
    assert_too_large(tmp_path / "large.xlsx")


@pytest.mark.parametrize(("start", "row", "count"), [("bid,ask", "\n", 1_000_001), ("[", "{},", 6_000_000)])
def test_very_many_short_rows_are_refused(tmp_path, start, row, count):
    assert refusal(tmp_path, (start + row * count).encode()).code == Code.TOO_LARGE


def test_one_far_cell_does_not_make_a_workbook_fill_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["Z1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    assert_too_large(tmp_path / "far.xlsx")


@pytest.mark.parametrize("depth", [40, 100_000])
@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"a":', "}")])
def test_deep_json_is_refused(tmp_path, depth, opening, closing):
    assert refusal(tmp_path, opening * depth + "1" + closing * depth).code == Code.TOO_LARGE


def test_json_in_which_every_record_has_its_own_keys_is_read_without_a_column_for_each(tmp_path):
    records = [{"symbol": f"A300621C{n + 1:05}000", "bid": 1, "ask": 2, f"note{n}": n} for n in range(3000)]
    assert len(read(tmp_path, records).series) == 3000


def test_a_missing_file_and_a_folder_are_bad_input(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(Rejected, match="can't be read"):
            read_orders(path)


def test_progress_rises_to_one(tmp_path):
    shares = []
    rows = "".join(f"A300621C{strike:05}000,1,2\n" for strike in range(1, 5000))
    read(tmp_path, "symbol,bid,ask\n" + rows, progress=shares.append)
    assert shares == sorted(shares)
    assert len(shares) > 3
    assert shares[-1] == 1
