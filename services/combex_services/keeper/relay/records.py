"""What a journal entry means for each feed. The same entry always gives the same records."""

from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial

from msgspec.structs import replace

from combex.book.state.events import Entry, Matched, OrderChanged
from combex.book.state.order import ExecType
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.match import UNCERTIFIED
from combex.market.order import Order, Side
from combex.market.package import Package
from combex.protocol.codec import encode
from combex.protocol.feeds import Execution, ExecutionReport, Leg, Trade, legs_of
from combex_services.runtime import names
from combex_services.runtime.pages import PAGE_BYTES

Record = ExecutionReport | Execution | Trade
Unnumbered = Callable[[int], Record]
"""A record that still lacks its place in its feed."""


def records_of(entry: Entry) -> Iterator[tuple[str, Unnumbered]]:
    """Each record, with the subject of its feed. Many may wait, so none keeps a certificate in memory."""
    events, entry = entry.events, replace(entry, events=[])
    for number, event in enumerate(events, entry.sequence):
        if isinstance(event, OrderChanged) and is_reported(event):
            yield names.reports(event.order.account), partial(_report, entry, number, event)
        elif isinstance(event, Matched):
            matched = replace(event, match=replace(event.match, certificate=UNCERTIFIED))
            legs = [
                (order, leg)
                for order, fill in zip(event.orders, event.match.fills, strict=True)
                for leg in legs_of(order.contract, order.side, fill.quantity, fill.price, fill.legs)
            ]
            interest = event.terms.interest(event.match.offset, event.expiry)
            for order, leg in legs:
                yield (
                    names.FILLS,
                    partial(_execution, entry, number, event.match_id, len(legs), order, leg, interest),
                )
                interest = ZERO
            yield names.TAPE, partial(_trade, entry, matched)


def is_reported(event: OrderChanged) -> bool:
    """A maker knows what it quotes. It hears only of what it may not know: trades, and quotes that go."""
    return not (event.order.quote and event.exec_type is ExecType.NEW)


def _report(entry: Entry, number: int, event: OrderChanged, sequence: int) -> ExecutionReport:
    order, legs = event.order, list[Leg]()
    if event.leg_prices and event.last_quantity is not None and event.last_price is not None:
        legs = legs_of(order.contract, order.side, event.last_quantity, event.last_price, event.leg_prices)
    return ExecutionReport(
        sequence=sequence,
        time=entry.time,
        book=entry.book,
        book_sequence=number,
        exec_type=event.exec_type,
        order=order,
        last_quantity=event.last_quantity,
        last_price=event.last_price,
        match_id=event.match_id,
        legs=tuple(replace(leg, package=None) for leg in legs) if legs else (),
    )


def _execution(
    entry: Entry,
    number: int,
    match_id: str,
    count: int,
    order: Order,
    leg: Leg,
    interest: Decimal,
    sequence: int,
) -> Execution:
    return Execution(
        sequence=sequence,
        time=entry.time,
        book=entry.book,
        book_sequence=number,
        match_id=match_id,
        fill_count=count,
        order_id=order.id,
        account=order.account,
        contract=leg.contract,
        side=leg.side,
        quantity=leg.quantity,
        price=leg.price,
        package=leg.package,
        interest=interest,
    )


def _trade(entry: Entry, event: Matched, sequence: int) -> Trade:
    match = event.match
    totals: dict[tuple[Contract, Side, Decimal, tuple[Decimal, ...]], Decimal] = {}
    with exactly():
        for order, fill in zip(event.orders, match.fills, strict=True):
            key = (order.contract, order.side, fill.price, fill.legs)
            if isinstance(order.contract, Package) and order.contract.is_reversed:  # As markets list it.
                side = Side.SELL if order.side is Side.BUY else Side.BUY
                key = (order.contract.opposite, side, -fill.price, fill.legs)
            totals[key] = totals.get(key, ZERO) + fill.quantity
    legs = [
        leg
        for (contract, side, price, prices), quantity in totals.items()
        for leg in legs_of(contract, side, quantity, price, prices)
    ]
    trade = Trade(
        sequence=sequence,
        time=entry.time,
        match_id=event.match_id,
        expiry=event.expiry,
        underlyings=event.underlyings,
        offset=match.offset,
        surplus=match.surplus,
        bound=match.bound,
        status=match.status,
        proof=match.proof,
        leg_count=len(legs),
        legs=legs,
        scenarios=match.scenarios,
        certified=match.certified,
    )
    while len(encode(trade)) > PAGE_BYTES and trade.legs:
        shorter = trade.legs if trade.scenarios else trade.legs[: len(trade.legs) // 2]
        trade = replace(trade, legs=shorter, scenarios=())
    return trade
