"""Write a made-up file, read it, and put the result in a form that is easy to state by hand."""

import json
from textwrap import dedent

import openpyxl
import pytest

from combex.files import read_orders
from combex.market.amounts import plain
from combex.market.rejection import Rejected


def write(folder, content, name="sample.csv"):
    path = folder / name
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        text = dedent(content).lstrip("\n") if isinstance(content, str) else json.dumps(content)
        path.write_text(text, encoding="utf-8")
    return path


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "sample.xlsx")
    return folder / "sample.xlsx"


def read(folder, content, name="sample.csv", **options):
    return read_orders([write(folder, content, name)], **options)


def refusal(folder, content, name="sample.csv", **options):
    with pytest.raises(Rejected) as caught:
        read(folder, content, name, **options)
    return caught.value


def listed(reading):
    """Each series as `contract bid/ask`."""
    return [f"{series.contract} {_price(series.bid)}/{_price(series.ask)}" for series in reading.series]


def _price(amount):
    return "-" if amount is None else plain(amount)


def placed(reading):
    return [f"{o.id} {o.side} {plain(o.quantity)} {o.contract} @ {plain(o.price)}" for o in reading.orders]


def said(reading):
    return "\n".join(reading.notes)
