"""Tickers that start with a digit, through the running services."""

import json

import pytest

from combex.protocol.endpoints import quotes_subject
from tests.support.live import EXPIRY, WAIT_SECONDS


@pytest.mark.parametrize(("written", "book"), [("0991.HK",) * 2, ("1 1COV.DE", "1COV.DE"), ("7203",) * 2])
async def test_a_numbered_stock_has_its_own_book_subject_and_order_ids(exchange, written, book):
    buyer, seller, listener = await exchange.trader(), await exchange.trader(), await exchange.raw()
    published = await listener.subscribe(quotes_subject(book))
    await listener.flush()
    contract = f"C({written}, 100, {EXPIRY})"
    await buyer.place("buy", contract, quantity=2, price=5)
    message = json.loads((await published.next_msg(WAIT_SECONDS)).data)
    assert (message["book"], message["quotes"][0]["contract"]) == (book, contract)

    (resting,) = await buyer.orders()
    assert resting.order_id.startswith(f"{book}-")
    await seller.place("sell", contract, quantity=1, price=5)
    async for report in buyer.reports():
        if report.last_quantity:
            break
    assert (await buyer.cancel(resting.order_id)).cumulative_quantity == 1
