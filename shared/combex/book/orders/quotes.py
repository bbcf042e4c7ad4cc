"""Mass quotes. One sets all of an account's quotes on an underlying and expiry, or changes nothing."""

from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from combex.book.answers import QuotesSet
from combex.book.commands import SetQuotes
from combex.book.margin.desk import MarginCheck
from combex.book.margin.requirement import OpenOrder
from combex.book.names import order_id, order_number
from combex.book.orders.band import BandCheck
from combex.book.orders.changes import close
from combex.book.orders.delisting import require_unconverted
from combex.book.orders.protection import require_untripped
from combex.book.state.account import AccountOrders
from combex.book.state.events import OrderChanged, Quoted, QuoteStamp
from combex.book.state.order import CancelReason, ExecType, OrderState, OrderStatus, TimeInForce
from combex.book.unit_of_work import UnitOfWork
from combex.market.amounts import ZERO, plain
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.rejection import Code, Rejected

_Wanted = tuple[int, Contract, Side, Decimal, Decimal]
"""One side of a series: its place in the request, and then its contract, side, price and size."""


class _Plan(NamedTuple):
    pulled: list[OrderState]
    changed: list[tuple[OrderState, _Wanted]]
    added: list[_Wanted]


def set_quotes(
    work: UnitOfWork, command: SetQuotes, margin: MarginCheck | None
) -> tuple[QuotesSet, OrderState | None]:
    """Returns the answer and, if any quote is new or has changed, one such quote.

    A refusal is journalled unless it may pass, so that a late copy is not judged afresh.
    """
    account = work.book.accounts[command.account]
    answer = QuotesSet(command.sequence, sum(bool(q.bid_size) + bool(q.ask_size) for q in command.quotes))
    last = account.stamps.get((command.underlying, command.expiry))
    if last is not None and command.sequence <= last.sequence:
        _require_repeat(command, last)
        return answer, None
    plan = _plan(account, command)
    try:
        _judge(work, account, command, plan, margin)
    except Rejected as error:
        if not error.retryable:
            work.record(Quoted(command.account, _stamp(command, error), []))
        raise
    return answer, _record(work, command, plan)


def _require_repeat(command: SetQuotes, last: QuoteStamp) -> None:
    if command.sequence < last.sequence:
        reason = f"sequence {command.sequence} is below that of your last mass quote here, {last.sequence}"
        raise Rejected(Code.SUPERSEDED, "sequence", reason)
    if command.checksum != last.checksum:
        reason = f"sequence {command.sequence} was used for other quotes; choose a higher one"
        raise Rejected(Code.DUPLICATE_ID, "sequence", reason)
    if last.refusal is not None:
        raise Rejected(*last.refusal)


def _plan(account: AccountOrders, command: SetQuotes) -> _Plan:
    """A quote whose conditions differ, or that waits to be cancelled, makes way for a new one."""
    left_out = set(account.quoted.get((command.underlying, command.expiry), ()))
    changed, added = [], []
    conditions = command.cancel_on_disconnect, command.post_only, None
    buy, sell = Side.BUY, Side.SELL
    for index, terms in enumerate(command.quotes):
        contract = terms.contract
        for side, price, size in ((buy, terms.bid, terms.bid_size), (sell, terms.ask, terms.ask_size)):
            if not size:
                continue
            old = account.open.get(account.quotes.get((contract.id, side), ""))
            if old is None or (old.cancel_on_disconnect, old.post_only, old.cancel_reason) != conditions:
                added.append((index, contract, side, price, size))
                continue
            left_out.remove(old.order_id)
            if price != old.price or size != old.leaves_quantity:
                changed.append((old, (index, contract, side, price, size)))
    return _Plan([account.open[name] for name in sorted(left_out, key=order_number)], changed, added)


def _judge(
    work: UnitOfWork, account: AccountOrders, command: SetQuotes, plan: _Plan, margin: MarginCheck | None
) -> None:
    """Pulling quotes is always allowed, as cancelling orders is."""
    book = work.book
    if plan.changed or plan.added:
        if work.now >= work.rules.closes_at(command.expiry):
            reason = f"contracts that expire on {command.expiry} have stopped trading"
            raise Rejected(Code.EXPIRED, "expiry", reason)
        require_unconverted(book, command.quotes[0].contract)
        if book.halted:
            raise Rejected(Code.HALTED, "underlying", f"{book.name} is halted; quotes can only be pulled")
        require_untripped(book, command.account)
    if book.held:
        for quote in (*plan.pulled, *(old for old, _ in plan.changed)):
            if quote.order_id in book.held:
                raise Rejected(Code.ORDER_HELD, "quotes", f"{quote.order_id} is in a match being decided")
    more, limit = len(plan.added) - len(plan.pulled), work.rules.limits_of(command.account).open_orders
    if more > 0 and len(account.open) + more > limit:
        reason = f"you may have {limit} open orders in {book.name}, and each bid and ask is one"
        raise Rejected(Code.OVER_LIMIT, "quotes", reason)
    # To refuse a quote that backs away would leave a bolder one in its place.
    buy, band_rule = Side.BUY, work.rules.band
    bolder = [
        (old, new)
        for old, new in plan.changed
        if (new[3] > old.price if old.side is buy else new[3] < old.price) or new[4] > old.leaves_quantity
    ]
    # A quote that an auction left resting is not through the market, so a small move is inside the band.
    youngest = max((old for old, _ in bolder), key=attrgetter("priority"), default=None)
    small = band_rule.minimum if band_rule and youngest and not book.is_new(youngest) else ZERO
    moves = [(new, abs(new[3] - old.price) >= small) for old, new in bolder]
    has_orders = len(account.open) > len(account.quotes)
    band = BandCheck(work, command.account)
    for (index, contract, side, price, size), is_large in (*moves, *((new, True) for new in plan.added)):
        try:
            if has_orders and account.would_cross_order(contract, side, price):
                raise Rejected(Code.SELF_CROSS, "price", f"price {plain(price)} crosses your own order")
            if is_large:
                band.require_inside(contract, side, size, price)
        except Rejected as error:
            field = f"quotes[{index}].{'bid' if side is Side.BUY else 'ask'}"
            raise Rejected(error.code, field, f"{field}: {error.reason}") from None
    if margin and (bolder or plan.added):
        _require_margin(margin, plan, {old.order_id for old, _ in bolder})


def _require_margin(margin: MarginCheck, plan: _Plan, bolder: set[str]) -> None:
    more: dict[str, OpenOrder] = {}
    less: dict[str, OpenOrder | None] = {quote.order_id: None for quote in plan.pulled}
    for old, (_, contract, side, price, size) in plan.changed:
        (more if old.order_id in bolder else less)[old.order_id] = contract, side, size, price
    for number, (_, contract, side, price, size) in enumerate(plan.added):
        more[str(number)] = contract, side, size, price
    margin(more, less)


def _record(work: UnitOfWork, command: SetQuotes, plan: _Plan) -> OrderState | None:
    """In this order, the account never crosses itself between one event and the next."""
    book = work.book
    for quote in plan.pulled:
        close(work, quote, CancelReason.REQUESTED)
    changes = [(order_number(old.order_id), new[3], new[4]) for old, new in plan.changed]
    work.record(Quoted(command.account, _stamp(command), changes))
    moved = plan.changed[0][0] if plan.changed else None
    for _, contract, side, price, size in plan.added:
        moved = OrderState(
            order_id=order_id(book.name, book.sequence + 1),
            client_order_id="",
            account=command.account,
            contract=contract,
            side=side,
            quantity=size,
            price=price,
            time_in_force=TimeInForce.GOOD_TILL_CANCELLED,
            status=OrderStatus.NEW,
            cumulative_quantity=ZERO,
            leaves_quantity=size,
            priority=book.sequence + 1,
            cancel_on_disconnect=command.cancel_on_disconnect,
            post_only=command.post_only,
            quote=True,
        )
        work.record(OrderChanged(ExecType.NEW, moved))
    return moved


def _stamp(command: SetQuotes, error: Rejected | None = None) -> QuoteStamp:
    refusal = None if error is None else (error.code, error.field, error.reason)
    return QuoteStamp(command.underlying, command.expiry, command.sequence, command.checksum, refusal)
