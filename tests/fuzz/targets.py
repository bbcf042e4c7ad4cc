"""What must hold of any input: it is refused cleanly, or it survives every trip and check ahead of it."""

from contextlib import suppress

from combex.book.answers import Accepted, Rejection
from combex.book.commands import Request, SubmitOrders
from combex.book.keeper import Keeper
from combex.book.rules import Rules
from combex.book.state.book import Book
from combex.book.state.events import Entry
from combex.book.state.snapshot import take_snapshot
from combex.book.unit_of_work import UnitOfWork
from combex.certificate.integers import TooLarge
from combex.market.contract import Contract
from combex.market.rejection import Rejected
from combex.protocol.codec import decode, decode_untrusted, encode, encode_internal
from combex.protocol.endpoints import ENDPOINTS
from combex.protocol.requests import NewOrder, Replacement, UnreadBatch
from combex_services.gateway.validation import to_command
from tests.certificate.drawn import agreed

LONGEST_REASON = 500

_RULES = Rules()
_NOW = 1.7e9
_KINDS = list(dict.fromkeys(endpoint.request for endpoint in ENDPOINTS))


def contract(data):
    try:
        parsed = Contract.parse(data.decode(errors="surrogateescape"))
    except Rejected as error:
        _check_refusal(error)
        return
    again = Contract.parse(parsed.id)
    assert (again.id, again.type, again.weights, again.strike) == (
        parsed.id,
        parsed.type,
        parsed.weights,
        parsed.strike,
    )
    assert parsed.id.isascii()
    assert parsed.id.isprintable()
    assert parsed.osi is None or Contract.parse(parsed.osi) == parsed


def message(data):
    """The bytes are tried as every kind of request, and as a batch whose items are read one by one."""
    for kind in [*_KINDS, UnreadBatch]:
        request = _read(data, kind)
        items = (
            [_read(raw, NewOrder | Replacement) for raw in request.items]
            if request and kind is UnreadBatch
            else [request]
        )
        for item in items:
            if isinstance(item, NewOrder | Replacement):
                _validate(item)


def certificate(data):
    """Within its limits, the checker finds what the plain one does."""
    with suppress(TooLarge):
        agreed(data)


def _read(data, kind):
    try:
        return decode_untrusted(data, kind)
    except Rejected as error:
        return _check_refusal(error)


def _validate(item):
    try:
        book, command = to_command(item, "alice", _RULES)
    except Rejected as error:
        _check_refusal(error)
        return
    request = Request("gateway", 1, SubmitOrders("alice", [command]))
    assert decode(encode_internal(request), Request) == request
    _enter(book, request)


def _enter(name, request):
    """What a keeper has journalled it must be able to read again, or its book could never restart."""
    first = UnitOfWork(Book(name), _RULES, _NOW)
    keeper = Keeper(first, "keeper", [name], {})
    work = keeper.step([request], _NOW)
    ((_, answer),) = work.answers
    if not isinstance(answer.results[0], Accepted):
        _check_refusal(answer.results[0].error())
    replayed = Book(name)
    for entry in (first.entry(), work.entry()):
        replayed.replay(decode(encode_internal(entry), Entry))
    assert take_snapshot(replayed).digest() == take_snapshot(keeper.book).digest()


def _check_refusal(error):
    for text in (error.reason, error.field or ""):
        assert text.isprintable(), ascii(text)
        assert len(text) <= LONGEST_REASON, ascii(text)
    assert not error.retryable
    assert decode(encode(Rejection.of(error)), Rejection).reason == error.reason
