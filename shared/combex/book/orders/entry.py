"""New orders and replacements."""

import hashlib
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import astuple, replace

from combex.book.answers import Accepted, BatchResults, Rejection
from combex.book.bounds import require_contract, require_limit, require_size
from combex.book.commands import PlaceOrder, ReplaceOrder, SubmitOrders
from combex.book.margin.desk import AwaitsCollateral, MarginCheck
from combex.book.names import order_id
from combex.book.orders.band import BandCheck
from combex.book.orders.delisting import require_unconverted
from combex.book.orders.protection import require_untripped
from combex.book.state.account import AccountOrders
from combex.book.state.events import OrderChanged, Refused
from combex.book.state.order import IMMEDIATE, ExecType, OrderState, OrderStatus
from combex.book.unit_of_work import UnitOfWork
from combex.market.amounts import ZERO, plain
from combex.market.contract import Contract
from combex.market.order import Side
from combex.market.package import Package
from combex.market.rejection import Code, Rejected, quoted


class _Checks(NamedTuple):
    band: BandCheck
    margin: MarginCheck | None


def submit_orders(work: UnitOfWork, command: SubmitOrders, margin: MarginCheck | None) -> BatchResults:
    """Take each item by itself. One that was accepted or refused before gets its first answer again.

    An item that crosses the account's own order is put off until the batch's replacements have had their
    chance to move that order, and later items with either of its ids stay behind it. One more try is enough:
    a bid and an ask that each wait for the other to move would cross in the end. So no event crosses.

    An item that has to wait for collateral ends the batch, which is then taken again from its start.
    """
    name, items = command.account, command.items
    account, checks = work.book.accounts[name], _Checks(BandCheck(work, name), margin)
    moves = () if command.separately else (i for i, item in enumerate(items) if type(item) is ReplaceOrder)
    last_move = max(moves, default=0)
    results: list[Accepted | Rejection | None] = []
    put_off: set[str] = set()
    for index, item in enumerate(items):
        result = None
        if not put_off or put_off.isdisjoint(_ids(item)):
            result = first_answer(account, item) or _judge(work, name, item, checks, index < last_move)
        if result is None:
            put_off.update(_ids(item))
        results.append(result)
    for index, item in enumerate(items if put_off else ()):
        results[index] = results[index] or first_answer(account, item) or _judge(work, name, item, checks)
    return BatchResults([result for result in results if result])


def first_answer(account: AccountOrders, item: PlaceOrder | ReplaceOrder) -> Accepted | Rejection | None:
    """None unless the item's id has been accepted, or has been refused with these terms."""
    if order := account.entered.get(item.client_order_id):
        if all(getattr(item, field) == getattr(order, field) for field in item.__struct_fields__):
            return Accepted(order.order_id, item.client_order_id)
        reason = f"client_order_id {quoted(item.client_order_id)} was used for order {order.order_id}"
        error = Rejected(
            Code.DUPLICATE_ID, "client_order_id", f"{reason}, with other terms; choose a new one"
        )
        return Rejection.of(error)
    earlier = account.refused.get(item.client_order_id)
    if earlier and (first := earlier.get(_terms(item))):
        advice = f"that was the answer to client_order_id {quoted(item.client_order_id)}, so choose a new one"
        return Rejection.of(Rejected(first.code, first.field, f"{first.reason}; {advice}"))
    return None


def _judge(
    work: UnitOfWork, name: str, item: PlaceOrder | ReplaceOrder, checks: _Checks, may_put_off: bool = False
) -> Accepted | Rejection | None:
    """A refusal is journalled, since an earlier copy may yet come from a gateway that was frozen."""
    account = work.book.accounts[name]
    try:
        order = (
            _place(work, name, account, item, checks)
            if isinstance(item, PlaceOrder)
            else _replace(work, account, item, checks)
        )
    except AwaitsCollateral:
        raise
    except Rejected as error:
        if may_put_off and error.code is Code.SELF_CROSS:
            return None
        if not error.retryable:
            work.record(
                Refused(name, item.client_order_id, _terms(item), error.code, error.field, error.reason)
            )
        return Rejection.of(error)
    return Accepted(order.order_id, item.client_order_id)


def _ids(item: PlaceOrder | ReplaceOrder) -> tuple[str, ...]:
    return (
        (item.client_order_id, item.order_id) if isinstance(item, ReplaceOrder) else (item.client_order_id,)
    )


def _terms(item: PlaceOrder | ReplaceOrder) -> str:
    values = astuple(item)
    if isinstance(item, PlaceOrder) and not item.post_only:
        values = values[:-1]  # Journals hold hashes from before there was such a field.
    text = " ".join(plain(value) if isinstance(value, Decimal) else str(value) for value in values)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _place(
    work: UnitOfWork, name: str, account: AccountOrders, item: PlaceOrder, checks: _Checks
) -> OrderState:
    book, expiry = work.book, item.contract.expiry
    if work.now >= work.rules.closes_at(expiry):
        raise Rejected(Code.EXPIRED, "expiry", f"contracts that expire on {expiry} have stopped trading")
    if item.expire_time is not None and item.expire_time <= work.time:
        raise Rejected(Code.EXPIRED, "expire_time", f"expire_time {item.expire_time.isoformat()} has passed")
    if item.time_in_force not in IMMEDIATE:
        require_untripped(book, name)
    if len(account.open) >= (limit := work.rules.limits_of(name).open_orders):
        raise Rejected(
            Code.OVER_LIMIT, None, f"you have {limit} open orders in {book.name}; cancel some first"
        )
    _require_tradable(work, account, item.contract, item.side, item.price)
    terms, sequence = (item.contract, item.side, item.quantity, item.price), book.sequence + 1
    checks.band.require_inside(*terms)
    if checks.margin:
        checks.margin({order_id(book.name, sequence): terms}, {})
    order = OrderState(
        order_id=order_id(book.name, sequence),
        client_order_id=item.client_order_id,
        account=name,
        contract=item.contract,
        side=item.side,
        quantity=item.quantity,
        price=item.price,
        time_in_force=item.time_in_force,
        status=OrderStatus.NEW,
        cumulative_quantity=ZERO,
        leaves_quantity=item.quantity,
        priority=sequence,
        expire_time=item.expire_time,
        cancel_on_disconnect=item.cancel_on_disconnect,
        post_only=item.post_only,
    )
    work.record(OrderChanged(ExecType.NEW, order))
    return order


def _replace(work: UnitOfWork, account: AccountOrders, item: ReplaceOrder, checks: _Checks) -> OrderState:
    """As in FIX, the new quantity is the order's total, fills included. Only shrinking keeps priority."""
    old = find_own(account, item.order_id)
    require_limit(item.price, old.contract, work.rules)  # The gateway does not know a replacement's contract.
    if type(old.contract) is Package:
        require_size(item.quantity, old.contract, work.rules.limits_of(old.account).order_quantity)
    if not old.leaves_quantity or old.status is OrderStatus.PENDING_CANCEL:
        raise Rejected(Code.ORDER_CLOSED, "order_id", f"order {old.order_id} is {old.status}")
    if old.quote:
        raise Rejected(Code.INVALID_VALUE, "order_id", f"{old.order_id} is a quote; send a mass quote")
    if old.order_id in work.book.held:
        raise Rejected(Code.ORDER_HELD, "order_id", f"order {old.order_id} is in a match being decided")
    if item.quantity <= old.cumulative_quantity:
        reason = f"quantity must be above the {plain(old.cumulative_quantity)} filled; to stop there, cancel"
        raise Rejected(Code.INVALID_VALUE, "quantity", reason)
    _require_tradable(work, account, old.contract, old.side, item.price)
    shrinks = item.price == old.price and item.quantity <= old.quantity
    if not shrinks:
        require_contract(old.contract, work.rules)
        terms = old.contract, old.side, item.quantity - old.cumulative_quantity, item.price
        checks.band.require_inside(*terms)
        if checks.margin and (item.quantity > old.quantity or old.side.sign * (item.price - old.price) > 0):
            checks.margin({old.order_id: terms}, {})
    order = replace(
        old,
        client_order_id=item.client_order_id,
        quantity=item.quantity,
        price=item.price,
        leaves_quantity=item.quantity - old.cumulative_quantity,
        priority=old.priority if shrinks else work.book.sequence + 1,
    )
    work.record(OrderChanged(ExecType.REPLACED, order))
    return order


def find_own(account: AccountOrders, order_id: str) -> OrderState:
    """Another account's order looks like one that does not exist."""
    order = account.find(order_id)
    if order is None:
        raise Rejected(Code.UNKNOWN_ORDER, "order_id", f"you have no order {quoted(order_id)}")
    return order


def _require_tradable(
    work: UnitOfWork, account: AccountOrders, contract: Contract, side: Side, price: Decimal
) -> None:
    require_unconverted(work.book, contract)
    if work.book.halted:
        raise Rejected(Code.HALTED, "contract", f"{work.book.name} is halted; only cancels are taken")
    if account.would_cross(contract, side, price):
        raise Rejected(
            Code.SELF_CROSS, "price", f"price {plain(price)} crosses your own order in this contract"
        )
