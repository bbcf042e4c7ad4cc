"""The promise that requests take effect once and in the order sent, checked from the journal."""

from collections import defaultdict

from combex.book.answers import Accepted, CancelledAll, Rejection
from combex.book.names import issuer
from combex.book.state.events import OrderChanged, ProtectionSet, Quoted, Refused
from combex.book.state.order import CancelReason, ExecType
from combex.protocol.requests import CancelAllRequest, CancelRequest, MassQuote
from tests.simulation.makers import HALTED_BOOK
from tests.simulation.promises import require

IN_ORDER = "an account's requests take effect in the order sent"
ONCE = "a late copy does not act on what came after it"


def check_maker(maker, history):
    """Each book's events must be what the maker's requests would give, if taken in turn."""
    reached = defaultdict(lambda: -1)
    born, ended = {}, set()
    for book, event in history.events:
        order = event.order if isinstance(event, OrderChanged) else None
        if getattr(order or event, "account", None) != maker.account:
            continue
        if isinstance(event, Quoted):
            number = event.stamp.sequence
        elif isinstance(event, ProtectionSet):
            number = event.sequence
        elif isinstance(event, Refused):
            number = _number(event.client_order_id)
        elif order is None:
            continue
        elif event.exec_type in (ExecType.NEW, ExecType.REPLACED):
            number = reached[book] if order.quote else _number(order.client_order_id)
            born.setdefault(order.order_id, number)
        elif order.cancel_reason is CancelReason.REQUESTED and order.order_id not in ended:
            ended.add(order.order_id)
            first = f"{maker.account}-{born[order.order_id]}"
            later = range(reached[book], len(maker.sent))
            number = next((n for n in later if _cancels(maker.sent[n].request, order, first)), -1)
        else:
            continue
        require(number >= reached[book], IN_ORDER)
        reached[book] = number
    _check_cancels(maker, history, born)


def check_retriers(retriers, history):
    if retriers.placed is not None:
        changes = [c.order for c in history.changes if c.order.order_id == retriers.placed.order_id]
        require(all(order.cancel_reason is None for order in changes), ONCE)
    require(not (retriers.resumed and history.books[HALTED_BOOK].halted), ONCE)


def _check_cancels(maker, history, born):
    """Nor may a cancel overtake the order that it is for."""
    accepted = {sent.reply.client_order_id for sent in maker.sent if isinstance(sent.reply, Accepted)}
    still_open = [o for book in history.books.values() for o in book.orders.values() if o.order_id in born]
    for number, sent in enumerate(maker.sent):
        if isinstance(sent.reply, CancelledAll):
            missed = [o for o in still_open if born[o.order_id] < number and _cancels(sent.request, o, None)]
            require(not missed, IN_ORDER)
        elif isinstance(sent.request, CancelRequest) and isinstance(sent.reply, Rejection):
            require(
                sent.reply.code != "unknown_order" or sent.request.client_order_id not in accepted, IN_ORDER
            )


def _cancels(request, order, first_id):
    book = issuer(order.order_id)
    match request:
        case CancelAllRequest():
            return request.underlying in (None, book)
        case CancelRequest():
            return request.order_id == order.order_id or request.client_order_id == first_id
        case MassQuote():
            return order.quote and request.underlying == book
    return False


def _number(client_order_id):
    return int(client_order_id.rpartition("-")[2])
