"""A ticker that has been converted into others trades no more, alone or in a basket."""

from combex.book.state.book import Book
from combex.market.contract import Contract
from combex.market.rejection import Code, Rejected


def require_unconverted(book: Book, contract: Contract) -> None:
    for ticker in contract.underlyings if book.conversions else ():
        if conversion := book.conversions.get(ticker):
            raise Rejected(Code.NOT_LISTED, "underlying", f"{conversion}, and takes no more orders")
