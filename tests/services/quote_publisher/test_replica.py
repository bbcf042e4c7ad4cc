from decimal import Decimal
from types import SimpleNamespace

from combex import Contract, Side
from combex.book.state.book import Book
from combex.book.state.events import Held, OrderChanged
from combex.book.state.order import ExecType, OrderState, OrderStatus, TimeInForce
from combex_services.quote_publisher.replica import BookReplica

CONTRACT = Contract.parse("C(A, 100, 2030-06-21)")


def test_a_chain_that_an_auction_holds_is_still_quoted_but_not_an_order_that_cannot_rest():
    book, five = Book("A"), Decimal(5)
    for number, lasts in enumerate(("gtc", "ioc"), 1):
        terms = (CONTRACT, Side.SELL, five, Decimal(10), TimeInForce(lasts), OrderStatus.NEW)
        order = OrderState(f"A-{number}", lasts, "alice", *terms, Decimal(0), five, number)
        book.apply(OrderChanged(ExecType.NEW, order))
    book.apply(Held("attempt", {"A-1": five}))
    market = BookReplica(SimpleNamespace(books={"A": book})).market_of(CONTRACT)
    assert [(order.id, order.quantity) for order in market.orders] == [("A-1", 5)]
