"""What each kind of event may do to an order."""

from decimal import Decimal

from msgspec.structs import replace

from combex.audit.discrepancy import Discrepancy, require
from combex.book.names import book_of, order_id
from combex.book.state.account import quoted_market
from combex.book.state.book import Book
from combex.book.state.events import OrderChanged, Quoted
from combex.book.state.order import CancelReason, ExecType, OrderState, OrderStatus, TimeInForce
from combex.market.amounts import ZERO
from combex.market.order import Side

_BY_THE_CLOCK = (CancelReason.EXPIRE_TIME, CancelReason.CONTRACT_EXPIRED)


def check_transition(book: Book, event: OrderChanged) -> None:
    """`book` is as it stood just before the event."""
    new, old = event.order, book.orders.get(event.order.order_id)
    if event.exec_type in (ExecType.NEW, ExecType.REPLACED):
        _check_entry(book, new)
    if event.exec_type is ExecType.NEW:
        expected = _placed(book, new)
    else:
        require(old, f"order {new.order_id} is not open")
        assert old is not None
        expected = _changed(book, old, event)
    if new != expected:
        wrong = [name for name in new.__struct_fields__ if getattr(new, name) != getattr(expected, name)]
        require(not wrong, f"after {event.exec_type}, order {new.order_id} has the wrong {', '.join(wrong)}")


def check_quoted(book: Book, event: Quoted) -> None:
    """`book` is as it stood just before the event. Crossing is judged on the quotes that the event leaves."""
    account, stamp = book.accounts[event.account], event.stamp
    market = stamp.underlying, stamp.expiry
    last = account.stamps.get(market)
    require(last is None or last.sequence < stamp.sequence, "a mass quote undoes a later one")
    if not event.changes:
        return
    require(not book.halted, "quotes change during a halt")
    require(stamp.refusal is None, "a refused mass quote changes quotes")
    own = account.quoted.get(market, set())
    prices: dict[str, Decimal] = {}
    for number, price, size in event.changes:
        name = order_id(book.name, number)
        if name not in own or name in prices:
            raise Discrepancy(f"order {name} is no open quote of this account and market, or changes twice")
        if price <= 0 or size <= 0:
            raise Discrepancy(f"quote {name} has no price or no size")
        prices[name] = price
    for name, price in prices.items():
        quote = account.open[name]
        buys = quote.side is Side.BUY
        crosses = account.would_cross_order(quote.contract, quote.side, price)
        if facing := account.quotes.get((quote.contract.id, Side.SELL if buys else Side.BUY)):
            other = prices.get(facing) or account.open[facing].price
            crosses |= price >= other if buys else price <= other
        if crosses:
            raise Discrepancy(f"quote {name} crosses its own account")


def check_delisted(book: Book, ticker: str) -> None:
    """`book` is as the entry that converts the ticker leaves it."""
    for name, order in book.orders.items():
        stopped = ticker not in order.contract.underlyings or order.status is OrderStatus.PENDING_CANCEL
        require(stopped, f"order {name} stays open after {ticker} is converted")


def _check_entry(book: Book, new: OrderState) -> None:
    account, name = book.accounts[new.account], f"order {new.order_id}"
    require(not book.halted, f"{name} is entered during a halt")
    require(book.conversions.keys().isdisjoint(new.contract.underlyings), f"{name} names a converted ticker")
    require(book_of(new.contract) == book.name, f"{name} belongs in another book")
    priced = new.price > 0 or len(new.contract.legs) > 1
    require(priced and new.leaves_quantity > 0, f"{name} has no price or no quantity")
    require(new.client_order_id not in account.entered, f"{name} repeats a client order id")
    if new.quote:
        require(len(new.contract.legs) == 1, f"{name} is a quote in a package")
        require(quoted_market(new.contract) in account.stamps, f"{name} is a quote with no mass quote")
        require((new.contract.id, new.side) not in account.quotes, f"{name} is a second quote on its side")
    require(not account.would_cross(new.contract, new.side, new.price), f"{name} crosses its own account")


def _placed(book: Book, new: OrderState) -> OrderState:
    return replace(
        new,
        order_id=order_id(book.name, book.sequence + 1),
        priority=book.sequence + 1,
        status=OrderStatus.NEW,
        cumulative_quantity=ZERO,
        leaves_quantity=new.quantity,
        cancel_reason=None,
    )


def _changed(book: Book, old: OrderState, event: OrderChanged) -> OrderState:
    new, held = event.order, old.order_id in book.held
    if event.exec_type is ExecType.TRADE:
        return _traded(old, event)
    waits = event.exec_type is ExecType.PENDING_CANCEL
    require(held == waits, f"order {old.order_id} is {event.exec_type} while {'held' if held else 'free'}")
    if event.exec_type is ExecType.REPLACED:
        keeps_place = new.price == old.price and new.quantity <= old.quantity
        return replace(
            old,
            client_order_id=new.client_order_id,
            price=new.price,
            quantity=new.quantity,
            leaves_quantity=new.quantity - old.cumulative_quantity,
            priority=old.priority if keeps_place else book.sequence + 1,
        )
    require(new.cancel_reason, f"order {old.order_id} is closed for no reason")
    applies = {
        CancelReason.FILL_OR_KILL: old.time_in_force is TimeInForce.FILL_OR_KILL,
        CancelReason.POST_ONLY: old.post_only and book.is_new(old),
    }
    for reason, holds in applies.items():
        require(holds or new.cancel_reason is not reason, f"order {old.order_id} can't be closed as {reason}")
    if waits:
        return replace(old, status=OrderStatus.PENDING_CANCEL, cancel_reason=new.cancel_reason)
    status = OrderStatus.EXPIRED if new.cancel_reason in _BY_THE_CLOCK else OrderStatus.CANCELLED
    return replace(old, status=status, leaves_quantity=ZERO, cancel_reason=new.cancel_reason)


def _traded(old: OrderState, event: OrderChanged) -> OrderState:
    cumulative = old.cumulative_quantity + (event.last_quantity or ZERO)
    require(cumulative <= old.quantity, f"order {old.order_id} is overfilled")
    after = replace(old, cumulative_quantity=cumulative, leaves_quantity=old.quantity - cumulative)
    if cumulative == old.quantity:
        return replace(after, status=OrderStatus.FILLED, cancel_reason=None)
    return after if old.cancel_reason else replace(after, status=OrderStatus.PARTIALLY_FILLED)
