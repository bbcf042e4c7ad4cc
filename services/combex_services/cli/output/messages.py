"""The exchange's messages, for people or as the JSON that is on the wire."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import zip_longest

from combex.book.answers import AuctionResult
from combex.book.state.order import OrderState
from combex.market.amounts import plain
from combex.market.contract import Contract
from combex.protocol.codec import encode
from combex.protocol.depth import MarketDepth, PackageDepth, SeriesDepth
from combex.protocol.feeds import Execution, ExecutionReport, PackageFill, Trade
from combex.protocol.replies import Collateral, MarketQuotes, Statement
from combex_services.cli.output.terminal import Cell, show, show_json, show_table


def show_message(message: object) -> None:
    show_json(json.loads(encode(message)))


def show_result(message: object, as_json: bool, text: str) -> None:
    if as_json:
        show_message(message)
    else:
        show(text)


def moment(time: datetime) -> str:
    return time.astimezone(UTC).replace(tzinfo=None).isoformat(" ", "seconds")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def describe_order(order: OrderState) -> str:
    terms = f"{order.side} {plain(order.quantity)} {order.contract} at {plain(order.price)}"
    why = f" ({order.cancel_reason})" if order.cancel_reason else ""
    return f"{order.order_id} {terms}: {order.status}{why}, {plain(order.cumulative_quantity)} filled"


def show_report(report: ExecutionReport) -> None:
    what = str(report.exec_type)
    if report.last_quantity is not None and report.last_price is not None:
        what += f" {plain(report.last_quantity)} at {plain(report.last_price)}"
    show(f"{report.sequence}  {moment(report.time)}  {what}  {describe_order(report.order)}")
    for leg in report.legs:
        show(f"    {leg.side:<4} {plain(leg.quantity)} {leg.contract} at {plain(leg.price)}")


def _package_note(package: PackageFill | None) -> str:
    return "" if package is None else f", in a package at {plain(package.price)}"


def show_execution(fill: Execution) -> None:
    terms = f"{fill.side} {plain(fill.quantity)} {fill.contract} at {plain(fill.price)}"
    terms += _package_note(fill.package)
    show(f"{fill.sequence}  {moment(fill.time)}  {fill.match_id}  {fill.account}  {fill.order_id} {terms}")


def show_trade(trade: Trade) -> None:
    figures = f"surplus {plain(trade.surplus)}, offset {plain(trade.offset)}, proof {trade.proof}"
    show(f"{trade.sequence}  {moment(trade.time)}  {trade.match_id}  {figures}")
    for leg in trade.legs:
        terms = f"{leg.side:<4} {plain(leg.quantity)} {leg.contract} at {plain(leg.price)}"
        show(f"    {terms}{_package_note(leg.package)}")
    if trade.leg_count > len(trade.legs):
        show(f"    and {trade.leg_count - len(trade.legs)} more")


def show_market_quotes(market: MarketQuotes) -> None:
    state = "halted" if market.halted else f"size {plain(market.size)}" if market.quotes else "no orders"
    show(f"{market.book} {market.expiry} at {moment(market.time)}: {state}")
    rows = [
        (s.contract.id, *((s.bid, s.ask) if s.implied else ("?", "?")), s.listed_bid, s.listed_ask)
        for s in market.quotes
    ]
    if rows:
        show_table(["Contract", "Bid", "Ask", "Listed bid", "Listed ask"], rows)
    show()


def show_depth(market: MarketDepth) -> None:
    state = ": halted" if market.halted else "" if market.series or market.packages else ": no orders"
    show(f"{market.book} {market.expiry} at {moment(market.time)}{state}")
    sides = ["Bid size", "Bid", "Ask", "Ask size"]
    if rows := [
        row
        for s in market.series
        for row in _ladder(s.contract, s, s.last.price if s.last else None, s.volume)
    ]:
        show_table(["Contract", *sides, "Last", "Volume"], rows)
    if rows := [row for each in market.packages for row in _ladder(each.package, each)]:
        show_table(["Package", *sides], rows)
    show()


def _ladder(
    contract: Contract, depth: SeriesDepth | PackageDepth, *trades: Cell
) -> Iterator[tuple[Cell, ...]]:
    """A row for each level. Only the first names the contract, and has its trades."""
    for number, (bid, ask) in enumerate(list(zip_longest(depth.bids, depth.asks)) or [(None, None)]):
        bids = (bid.quantity, bid.price) if bid else (None, None)
        offers = (ask.price, ask.quantity) if ask else (None, None)
        if number:
            yield ("", *bids, *offers, *("" for _ in trades))
        else:
            yield (contract.id, *bids, *offers, *trades)


def show_statement(statement: Statement, as_json: bool) -> None:
    if as_json:
        show_message(statement)
        return
    if statement.positions:
        rows = [(p.contract.id, p.quantity, " ".join(p.waiting_for)) for p in statement.positions]
        shown = 3 if any(p.waiting_for for p in statement.positions) else 2
        show_table(["Contract", "Quantity", "Awaits price of"][:shown], [row[:shown] for row in rows])
    else:
        show("No positions.")
    parts = f"premiums {plain(statement.premiums)}, settlements {plain(statement.settlements)}"
    show(f"Cash {plain(statement.cash)}: {parts}.")
    if statement.interest:
        show(f"The guarantee assumes interest of {plain(statement.interest)} on that cash, by each expiry.")


def show_collateral(found: Collateral, as_json: bool) -> None:
    if as_json:
        show_message(found)
        return
    parts = f"deposits {plain(found.deposits)}, cash from trading {plain(found.cash)}"
    show(f"Balance {plain(found.balance)}: {parts}.")
    required = (
        f"Positions require {plain(found.positions_require)}, and open orders {plain(found.orders_require)}"
    )
    show(f"{required}. Free: {plain(found.free)}.")
    if found.unlimited:
        show(
            f"The loss in {', '.join(found.unlimited)} has no limit. Only orders that reduce risk are taken."
        )
    elif found.shortfall:
        show(f"Short by {plain(found.shortfall)}. Only orders that reduce risk are taken.")


def show_auctions(results: Sequence[AuctionResult]) -> None:
    show_table(
        ["Market", "Expiry", "Time", "Match", "Fills", "Surplus", "Status", "ms"],
        [
            (
                *(" ".join(result.underlyings), str(result.expiry), moment(result.time), result.match_id),
                *(result.fill_count, result.surplus, result.status, round(1000 * result.seconds)),
            )
            for result in results
        ],
    )
