"""What the exchange promises, checked from what the server stored and what the traders were told."""

from collections import Counter, defaultdict
from decimal import Decimal
from functools import cache

from combex.book.answers import Accepted, Cancelled
from combex.book.messages import AuctionJob
from combex.book.names import BASKETS, COLLATERAL
from combex.book.state.book import Book
from combex.book.state.events import Entry, Matched, OrderChanged, Refused, Released
from combex.book.state.order import ExecType, TimeInForce
from combex.market.match import Fill
from combex.market.order import Market, Order, split_markets
from combex.protocol.codec import decode
from combex.protocol.feeds import Execution, ExecutionReport, Records, Trade
from combex_services.runtime import names
from tests.book.harness import EXPIRY, START
from tests.book.solving import solve
from tests.clearing import naive
from tests.simulation.server import stream_of


class Broken(Exception):
    """A promise was broken."""


def require(holds, promise):
    if not holds:
        raise Broken(promise)


def _cannot_lose(event):
    pairs = zip(event.orders, event.match.fills, strict=True)
    worst = _worst_case(tuple((order.side, order.contract, fill.quantity) for order, fill in pairs))
    return worst is not None and worst <= event.match.offset


def _in_legs(event):
    """What each order buys of each contract, and at what price."""
    return [
        (event.match_id, order.id, leg, order.side.sign * ratio * fill.quantity, price)
        for order, fill in zip(event.orders, event.match.fills, strict=True)
        for (leg, ratio), price in zip(order.contract.legs, fill.legs or [fill.price], strict=True)
    ]


@cache
def _worst_case(legs):
    orders = [Order(str(index), *leg, Decimal(1)) for index, leg in enumerate(legs)]
    return naive.worst_case(orders, [Fill(order.id, order.quantity, order.price) for order in orders])


class History:
    """Follows the journal as it grows."""

    def __init__(self, server, rules, collateral=None):
        self.collateral = collateral
        self._server, self.rules = server, rules
        self._read = 0
        self.books = {}
        self.events = []
        self._through_the_band = 0
        self.changes, self.matches, self.releases = [], [], []

    def catch_up(self):
        for stored in self._server.journal[self._read :]:
            entry = decode(stored.data, Entry)
            book = self.books.setdefault(entry.book, Book(entry.book))
            require(entry.sequence == book.sequence + 1, f"{book.name} has one history")
            book.replay(entry)
            if self.collateral:
                self.collateral.read(stored.sequence, entry)
            self.events += [(book.name, event) for event in entry.events]
            self.changes += [event for event in entry.events if isinstance(event, OrderChanged)]
            for event in entry.events:
                if isinstance(event, Matched):
                    require(_cannot_lose(event), "the exchange cannot lose")
                    require(event.match.certified, "every match has a certificate")
                    self.matches.append(event)
            self._through_the_band += sum(
                isinstance(e, Refused) and "(band)" in e.reason for e in entry.events
            )
            self.releases += [
                (book.name, event.hold) for event in entry.events if isinstance(event, Released)
            ]
        self._read = len(self._server.journal)

    def unfinished(self):
        """What has yet to happen, if anything."""
        if any(book.holds or book.undelivered for book in self.books.values()):
            return "a hold waits for its decision"
        if self.collateral and self.books.keys() - {COLLATERAL} - self.collateral.open_books:
            return "a book has yet to start counting positions"
        trading = [book for book in self.books.values() if not book.halted and book.name != COLLATERAL]
        lasting = TimeInForce.GOOD_TILL_CANCELLED
        if any(order.time_in_force is not lasting for book in trading for order in book.orders.values()):
            return "an order has outlived its time in force"
        orders = [order for book in trading for order in book.auction_orders(EXPIRY, immediate=True)]
        singles = [
            Market(EXPIRY, (b.name,), tuple(b.auction_orders(EXPIRY, immediate=True))) for b in trading
        ]
        markets = [*split_markets(orders), *(m for m in singles if m.underlyings != (BASKETS,))]
        if any(solve(AuctionJob("", self.rules.terms(BASKETS, START), m)).proposal.fills for m in markets):
            return "orders that could trade are resting"
        if any(len(self._feed(subject, kind)) < len(due) for subject, kind, _, due in self._feeds()):
            return "a feed is behind the journal"
        return None

    def check(self, told, refused):
        self._check_answers(told, refused)
        self._check_fills()
        for subject, kind, essence, due in self._feeds():
            records = self._feed(subject, kind)
            found = [(record.sequence, essence(record)) for record in records]
            require(found == list(enumerate(due, 1)), f"every record comes once and in order in {subject}")
        self._check_legs()

    def reached(self):
        committed = {pair for match in self.matches for pair in match.holds.items()}
        spanning = [match for match in self.matches if len(match.holds) > 1]
        packages, spanning_packages = (
            sum(bool(fill.legs) for each in matches for fill in each.match.fills)
            for matches in (self.matches, spanning)
        )
        reasons = Counter(change.order.cancel_reason for change in self.changes)
        return Counter(
            {
                "match in one book": len(self.matches) - len(spanning),
                "match across books": len(spanning),
                "match solved again over holds": sum(match.only_held for match in spanning),
                "market held whole": sum(match.only_held and len(match.holds) == 1 for match in self.matches),
                "package filled in one book": packages - spanning_packages,
                "package filled across books": spanning_packages,
                "hold aborted": sum(pair not in committed and pair[0] != BASKETS for pair in self.releases),
                "match priced for newcomers": sum(0 < len(m.newcomers) < len(m.orders) for m in self.matches),
                "fill-or-kill order killed": reasons["fill_or_kill"],
                "post-only order cancelled": reasons["post_only"],
                "order pulled by protection": reasons["protection"],
                "self-trade cancelled": reasons["self_trade"],
                "order refused by the band": self._through_the_band,
                "cancel waited for a hold": sum(c.exec_type is ExecType.PENDING_CANCEL for c in self.changes),
            }
        )

    def _check_answers(self, told, refused):
        entries = [c.order for c in self.changes if c.exec_type in (ExecType.NEW, ExecType.REPLACED)]
        entries = [order for order in entries if not order.quote]
        entered = {order.client_order_id: order.order_id for order in entries}
        require(len(entered) == len(entries), "an order that is sent again is entered once")
        require(refused.isdisjoint(entered), "a refused order is never entered")
        final = {change.order.order_id: change.order for change in self.changes}
        for answer in told:
            if isinstance(answer, Accepted):
                require(
                    entered.get(answer.client_order_id) == answer.order_id, "an acknowledged order survives"
                )
            elif isinstance(answer, Cancelled):
                require(final.get(answer.order.order_id) == answer.order, "a cancelled order trades no more")

    def _check_fills(self):
        fills = Counter(
            (m.match_id, f.order, f.quantity, f.price) for m in self.matches for f in m.match.fills
        )
        trades = [c for c in self.changes if c.exec_type is ExecType.TRADE]
        recorded = Counter((c.match_id, c.order.order_id, c.last_quantity, c.last_price) for c in trades)
        require(recorded == fills, "a match is in all of its books or in none")
        filled = Counter()
        for trade in trades:
            filled[trade.order.order_id] += trade.last_quantity
            require(filled[trade.order.order_id] <= trade.order.quantity, "no order is overfilled")
            whole = trade.order.time_in_force != "fok" or trade.last_quantity == trade.order.quantity
            require(whole, "a fill-or-kill order is never filled in part")

    def _check_legs(self):
        """From what traders were told of their orders, and what downstream systems were told of legs."""
        due, booked = Counter(), Counter()
        for trade in (change for change in self.changes if change.exec_type is ExecType.TRADE):
            order, key = trade.order, (trade.match_id, trade.order.order_id)
            due[*key, "cash"] += order.side.sign * trade.last_quantity * trade.last_price
            for leg, ratio in order.contract.legs:
                due[*key, leg] += order.side.sign * ratio * trade.last_quantity
        for fill in self._feed(names.FILLS, Execution):
            booked[fill.match_id, fill.order_id, "cash"] += fill.side.sign * fill.quantity * fill.price
            booked[fill.match_id, fill.order_id, fill.contract] += fill.side.sign * fill.quantity
        require(due == booked, "no leg fills without the others, and they cost the net price")

    def _feeds(self):
        """Each feed's subject and type, what to compare of a record, and what the journal calls for."""
        reports = defaultdict(list)
        for change in self.changes:
            if not (change.order.quote and change.exec_type is ExecType.NEW):
                reports[change.order.account].append((change.exec_type, change.order))
        for account, due in reports.items():
            yield names.reports(account), ExecutionReport, lambda r: (r.exec_type, r.order), due
        fills = [leg for match in self.matches for leg in _in_legs(match)]
        yield (
            names.FILLS,
            Execution,
            lambda r: (r.match_id, r.order_id, r.contract, r.side.sign * r.quantity, r.price),
            fills,
        )
        yield names.TAPE, Trade, lambda r: r.match_id, [match.match_id for match in self.matches]

    def _feed(self, subject, kind):
        pages = [stored for stored in self._server.streams[stream_of(subject)] if stored.subject == subject]
        return [record for stored in pages for record in decode(stored.data, Records[kind]).records]
