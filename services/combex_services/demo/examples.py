"""Examples 2 to 5 of the paper, traded live."""

import asyncio
from datetime import date, timedelta

from combex.client import Client
from combex.market.contract import Contract
from combex.market.order import Side
from combex_services.demo.narrator import Narrator

_READING_SECONDS = 0.7  # Time to read a step.
_BUY, _SELL = Side.BUY, Side.SELL
_EXAMPLES = {
    "Example 2: four DIS options that ordinary books can't match. The exchange owes a fixed sum at expiry.": [
        (_BUY, "C(DIS, 110)", "7.2"),
        (_BUY, "P(DIS, 150)", "38.75"),
        (_SELL, "C(DIS, 150)", "0.05"),
        (_SELL, "P(DIS, 110)", "5.1"),
    ],
    "Example 3: the exchange pays out now, and is sure to get more back at expiry.": [
        (_BUY, "C(AAPL, 160)", "14.1"),
        (_BUY, "P(AAPL, 80)", "0.62"),
        (_SELL, "C(AAPL, 80)", "74.2"),
        (_SELL, "P(AAPL, 160)", "19.1"),
    ],
    "Example 4: three different baskets and a standard option, matched across two books.": [
        (_SELL, "C(AAPL, 250)", "5"),
        (_BUY, "C(AAPL + 2 MSFT, 300)", "110"),
        (_BUY, "C(AAPL + MSFT, 300)", "70"),
        (_SELL, "C(AAPL + 3 MSFT, 300)", "160"),
    ],
    "Example 5: neither buyer can be served alone, but both can be together.": [
        (_SELL, "C(B, 3)", "2"),
        (_BUY, "C(A + B, 10)", "6"),
        (_BUY, "C(B + C, 7)", "6"),
        (_SELL, "C(A + B + C, 7)", "10"),
    ],
}


async def play_examples(buyer: Client, seller: Client, narrator: Narrator, first_expiry: date) -> None:
    """Each example has an expiry to itself, so that it is a market of its own."""
    narrator.heading(
        "First come the examples from the paper, Designing a Combinatorial Financial Options Market."
    )
    for weeks, (title, orders) in enumerate(_EXAMPLES.items()):
        narrator.heading(title)
        for side, text, price in orders:
            contract = Contract.parse(text, first_expiry + timedelta(weeks=weeks))
            narrator.order(side, 1, contract, price)
            await (buyer if side is _BUY else seller).place(side, contract, quantity=1, price=price)
        await narrator.next_match()
        await asyncio.sleep(_READING_SECONDS)
