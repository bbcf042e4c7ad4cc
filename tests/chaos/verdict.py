"""What the exchange says, against the clients' own records. Each check yields what it finds wrong."""

from collections import Counter, defaultdict

from combex.book.state.order import ExecType


async def findings(traders, fills):
    found = {
        "orders lost": [],
        "mass quotes lost": [fault for trader in traders for fault in trader.lost_quotes],
        "fills repeated or missing": [*_fill_faults(traders, fills)],
        "ledger errors": [],
    }
    for trader in traders:
        found["orders lost"] += _order_faults(trader, await trader.client.orders())
        found["ledger errors"] += _ledger_faults(trader, await trader.client.positions())
    return found


def _trades(trader):
    return [report for report in trader.reports if report.exec_type is ExecType.TRADE]


def _order_faults(trader, open_orders):
    entered = defaultdict(list)
    for report in trader.reports:
        if report.exec_type is ExecType.NEW:
            entered[report.order.client_order_id].append(report.order.order_id)
    for name, order_id in trader.acknowledged.items():
        if entered[name] != [order_id]:
            yield f"{trader.name}'s order {name} was acknowledged as {order_id}, entered as {entered[name]}"
    for name in trader.refused:
        if entered[name]:
            yield f"{trader.name}'s order {name} was refused, and entered as {entered[name]}"
    latest = {report.order.order_id: report.order for report in trader.reports}
    for order_id, order in trader.cancelled.items():
        if latest.get(order_id) != order:
            yield f"{order_id} changed after its cancel was acknowledged"
    for order in {order for order in latest.values() if order.leaves_quantity} ^ set(open_orders):
        if not order.quote:  # A requote has no report.
            yield f"the book and the reports disagree on {order.order_id}"


def _fill_faults(traders, fills):
    heard, filled, latest = Counter(), Counter(), {}
    for trader in traders:
        latest |= {report.order.order_id: report.order for report in trader.reports}
        for report in _trades(trader):
            heard[report.match_id, report.order.order_id, report.last_quantity, report.last_price] += 1
            filled[report.order.order_id] += report.last_quantity
    published = Counter((fill.match_id, fill.order_id, fill.quantity, fill.price) for fill in fills)
    for fill in heard.keys() | published.keys():
        if (heard[fill], published[fill]) != (1, 1):
            yield f"{fill} was reported {heard[fill]} times and published {published[fill]} times"
    for order_id, order in latest.items():
        if not filled[order_id] == order.cumulative_quantity <= order.quantity:
            yield f"{order_id} has fills of {filled[order_id]}, and stands as {order}"
    sizes = Counter(fill.match_id for fill in fills)
    for match_id in {fill.match_id for fill in fills if fill.fill_count != sizes[fill.match_id]}:
        yield f"only part of {match_id} was published"


def holdings(trader):
    """Its cash and positions, by its own reports."""
    cash, positions = 0, Counter()
    for report in _trades(trader):
        bought = report.last_quantity * (1 if report.order.side == "buy" else -1)
        cash -= bought * report.last_price
        positions[report.order.contract] += bought
    return cash, positions


def _ledger_faults(trader, statement):
    cash, positions = holdings(trader)
    if cash != statement.cash:
        yield f"{trader.name} should have {cash}, and the ledger says {statement.cash}"
    if positions != Counter({position.contract: position.quantity for position in statement.positions}):
        yield f"the ledger has other positions for {trader.name}"
