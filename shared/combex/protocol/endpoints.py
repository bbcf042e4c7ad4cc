"""Every request that a user can make, and every feed: subject, messages, and who may use it.

The server's configuration, the gateway, the client and the AsyncAPI document all read this table.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from functools import cached_property
from typing import Any, Generic, TypeVar

from combex.book import answers
from combex.protocol import replies, requests
from combex.protocol.codec import decoder
from combex.protocol.depth import MarketDepth
from combex.protocol.feeds import Execution, ExecutionReport, Records, Trade

Request = TypeVar("Request")
Reply = TypeVar("Reply")
Record = TypeVar("Record")


class Role(StrEnum):
    TRADER = "trader"
    DOWNSTREAM = "downstream"
    OPERATOR = "operator"
    OBSERVER = "observer"


@dataclass(frozen=True)
class Endpoint(Generic[Request, Reply]):
    verb: str
    request: type[Request]
    reply: type[Reply]
    roles: tuple[Role, ...]
    summary: str

    @cached_property
    def subject(self) -> str:
        return f"combex.request.{self.verb}"

    @cached_property
    def read_reply(self) -> Callable[[bytes], Reply | answers.Rejection]:
        return decoder(self.reply | answers.Rejection).decode


@dataclass(frozen=True)
class Feed(Generic[Record]):
    """Records arrive live on `subject`, and can be asked for again at `replay`."""

    replay: Endpoint[requests.ReplayRequest, Records[Record]]

    @property
    def subject(self) -> str:
        return f"combex.{self.replay.verb}"


_TRADERS = (Role.TRADER,)
_OPERATORS = (Role.OPERATOR,)
_BACK_OFFICE = (Role.DOWNSTREAM, Role.OPERATOR)
_WATCHERS = (Role.OBSERVER, Role.OPERATOR)
_ALL = tuple(Role)

PLACE = Endpoint("place", requests.NewOrder, answers.Accepted, _TRADERS, "Place a limit order.")
REPLACE = Endpoint("replace", requests.Replacement, answers.Accepted, _TRADERS, "Change an open order.")
BATCH = Endpoint("batch", requests.Batch, answers.BatchResults, _TRADERS, "Place and replace many orders.")
MASS_QUOTE = Endpoint(
    "mass_quote", requests.MassQuote, answers.QuotesSet, _TRADERS, "Set all your quotes in a market."
)
PROTECT = Endpoint(
    "protect", requests.ProtectRequest, answers.Protected, _TRADERS, "Limit what trades in a window."
)
RESET_PROTECTION = Endpoint(
    "reset_protection",
    requests.ResetProtectionRequest,
    answers.Protected,
    _TRADERS,
    "Reset that limit.",
)
CANCEL = Endpoint("cancel", requests.CancelRequest, answers.Cancelled, _TRADERS, "Cancel one order.")
CANCEL_ALL = Endpoint(
    "cancel_all", requests.CancelAllRequest, answers.CancelledAll, _TRADERS, "Cancel many orders."
)
ORDERS = Endpoint("orders", requests.OrdersRequest, answers.OpenOrders, _TRADERS, "List your open orders.")
POSITIONS = Endpoint(
    "positions", requests.PositionsRequest, replies.Statement, _TRADERS, "Get positions and cash."
)
COLLATERAL = Endpoint(
    "collateral", requests.Empty, replies.Collateral, _TRADERS, "Get your balance, and what is free."
)
ORDER_MARGIN = Endpoint(
    "order_margin",
    requests.OrderMarginRequest,
    replies.OrderMargin,
    _TRADERS,
    "Ask what an order would require.",
)
HEARTBEAT = Endpoint("heartbeat", requests.Empty, replies.Pulse, _TRADERS, "Say that you are still there.")
QUOTE = Endpoint("quote", requests.QuoteRequest, replies.QuoteReply, _ALL, "Quote any contract for a size.")
QUOTES = Endpoint("quotes", requests.QuotesRequest, replies.MarketQuotes, _ALL, "A market's latest quotes.")
DEPTH = Endpoint("depth", requests.QuotesRequest, MarketDepth, _ALL, "A market's depth, trades and volume.")
MARKETS = Endpoint("markets", requests.Empty, replies.Markets, _ALL, "List the markets that have orders.")
RULES = Endpoint("rules", requests.Empty, replies.RulesInForce, _ALL, "The rules in force for you.")
HALT = Endpoint("halt", requests.BookRequest, answers.BookStatus, _OPERATORS, "Stop trading in a book.")
RESUME = Endpoint("resume", requests.BookRequest, answers.BookStatus, _OPERATORS, "Restart a halted book.")
AUCTION = Endpoint(
    "auction", requests.AuctionRequest, answers.AuctionResults, _OPERATORS, "Clear a book now."
)
PURGE = Endpoint("purge", requests.PurgeRequest, answers.CancelledAll, _OPERATORS, "Cancel traders' orders.")
SETTLE = Endpoint(
    "settle", requests.SettleRequest, replies.Settlement, _OPERATORS, "Submit settlement prices."
)
CONVERT = Endpoint(
    "convert", requests.ConvertRequest, replies.Converted, _OPERATORS, "Declare a split, merger or rename."
)
UNKNOWN_TICKERS = Endpoint(
    "unknown_tickers", requests.NamesRequest, replies.UnknownNames, _ALL, "Check tickers for slips."
)
UNKNOWN_ACCOUNTS = Endpoint(
    "unknown_accounts", requests.NamesRequest, replies.UnknownNames, _OPERATORS, "Check accounts for slips."
)
STATEMENT = Endpoint(
    "statement", requests.StatementRequest, replies.Statement, _OPERATORS, "See any account."
)
DEPOSIT = Endpoint("deposit", requests.TransferRequest, answers.Transferred, _OPERATORS, "Record a deposit.")
WITHDRAW = Endpoint(
    "withdraw",
    requests.TransferRequest,
    answers.Transferred,
    _OPERATORS,
    "Record a withdrawal, if it is free.",
)
ACCOUNT_COLLATERAL = Endpoint(
    "account_collateral",
    requests.CollateralRequest,
    replies.Collateral,
    _OPERATORS,
    "See any account's collateral.",
)
SHORT_ACCOUNTS = Endpoint(
    "short_accounts",
    requests.Empty,
    replies.ShortAccounts,
    _OPERATORS,
    "List the accounts that lack collateral.",
)
STATUS = Endpoint(
    "status", requests.Empty, replies.ExchangeStatus, _WATCHERS, "See services, books and queues."
)

REPORTS = Feed(
    Endpoint("reports", requests.ReplayRequest, Records[ExecutionReport], _TRADERS, "Your reports.")
)
FILLS = Feed(Endpoint("fills", requests.ReplayRequest, Records[Execution], _BACK_OFFICE, "Every fill."))
TAPE = Feed(Endpoint("tape", requests.ReplayRequest, Records[Trade], _ALL, "Every match, without accounts."))

FEEDS: tuple[Feed[Any], ...] = (REPORTS, FILLS, TAPE)
ENDPOINTS: tuple[Endpoint[Any, Any], ...] = (
    *(PLACE, REPLACE, BATCH, CANCEL, CANCEL_ALL, ORDERS, POSITIONS, HEARTBEAT, QUOTE, QUOTES, MARKETS),
    *(MASS_QUOTE, DEPTH, RULES, HALT, RESUME, AUCTION, PURGE, SETTLE, STATEMENT, STATUS),
    *(CONVERT, UNKNOWN_TICKERS, UNKNOWN_ACCOUNTS),
    *(PROTECT, RESET_PROTECTION),
    *(COLLATERAL, ORDER_MARGIN, DEPOSIT, WITHDRAW, ACCOUNT_COLLATERAL, SHORT_ACCOUNTS),
    *(feed.replay for feed in FEEDS),
)


def token(ticker: str) -> str:
    """A ticker as one token of a subject. No ticker has a hyphen, so none is confused with another."""
    return ticker.replace(".", "-")


def quotes_subject(book: str | None = None, expiry: date | None = None) -> str:
    """Where a market's quotes are published. What is left out becomes a wildcard."""
    return f"combex.quotes.{token(book or '*')}.{expiry or '*'}"


def depth_subject(book: str | None = None, expiry: date | None = None) -> str:
    """The same for its depth."""
    return f"combex.depth.{token(book or '*')}.{expiry or '*'}"
