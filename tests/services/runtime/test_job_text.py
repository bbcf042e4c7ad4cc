"""What a solver reads is the job that was written, whichever earlier jobs it saw."""

from datetime import date
from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from combex import Market, Order, Terms
from combex.book.messages import AuctionJob
from combex.protocol.codec import decode, encode_internal
from combex_services.runtime.solver import job_text
from combex_services.runtime.solver.job_text import JobReader, JobWriter, read_head
from combex_services.runtime.solver.jobs import QuoteJob

EXPIRY = date(2030, 6, 21)
IDS = ["A-1", "A-2", "A-3", "line\nbreak,\n", "A-5"]


def order(name, quantity=1):
    return Order.parse(name, "buy", f"C(A, 100, {EXPIRY})", quantity, 5)


def job(*orders, ticker="A"):
    return AuctionJob("try\n1", Terms(deadline_seconds=3), Market(EXPIRY, (ticker,), orders))


@given(st.lists(st.tuples(st.sampled_from(IDS), st.integers(0, 3), st.integers(0, 1)), max_size=30))
def test_any_reader_gets_the_whole_market_as_it_changes(changes):
    writer, readers, orders = JobWriter(), [JobReader(), JobReader()], {}
    for name, quantity, reader in changes:
        orders.pop(name, None)  # Freed first, so that a new order could take its place in memory.
        if quantity:
            orders[name] = order(name, quantity)
        data = writer.write(job(*orders.values()))

        assert readers[reader].read(data) == decode(data, AuctionJob) == job(*orders.values())
        assert (read_head(data).attempt, read_head(data).terms.deadline_seconds) == ("try\n1", 3)


def test_a_quote_job_and_plain_json_are_read_too():
    quoting = QuoteJob("q", Terms(), job(order("A-1")).market, [order("A-1").contract], Decimal(2), True)
    assert JobReader().read(JobWriter().write(quoting)) == quoting
    assert JobReader().read(encode_internal(quoting)) == quoting


def test_only_changed_orders_are_read_anew_until_the_market_is_forgotten(monkeypatch):
    monkeypatch.setattr(job_text, "REMEMBERED_ORDERS", 3)
    writer, reader = JobWriter(), JobReader()

    def passed(*orders, ticker="A"):
        return reader.read(writer.write(job(*orders, ticker=ticker))).market.orders

    first, _ = passed(order("A-1"), order("A-2"))
    assert passed(order("A-1"), order("A-2", 2))[0] is first
    passed(order("B-1"), order("B-2"), ticker="B")
    assert passed(order("A-1"))[0] is not first
