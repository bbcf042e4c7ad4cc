"""Which book an order belongs to, and the ids that say so."""

import re

from combex.market.contract import Contract

BASKETS = "baskets"
"""The book of orders on several assets. Tickers are upper case, so none can take its name."""
COLLATERAL = "collateral"
"""The custodian's journal. It is kept as a book is, and has no orders."""
LEDGER = "ledger"
"""Where a book's message goes that is for the ledger, and not for another book."""

_ORDER_ID = re.compile(rf"(?:{BASKETS}|[A-Z0-9][A-Z0-9_.]{{0,15}})-[0-9]{{1,18}}")


def book_of(contract: Contract) -> str:
    return contract.underlyings[0] if len(contract.underlyings) == 1 else BASKETS


def order_id(book: str, sequence: int) -> str:
    return f"{book}-{sequence}"


def match_id(book: str, sequence: int) -> str:
    return f"{book}-m{sequence}"


def is_order_id(text: str) -> bool:
    return _ORDER_ID.fullmatch(text) is not None


def issuer(order_id: str) -> str:
    """The book that issued an order id."""
    return order_id.partition("-")[0]


def order_number(order_id: str) -> int:
    """Where an order stands among all that its book has accepted."""
    return int(order_id.partition("-")[2])
