"""Contracts, orders and clients of the combex options exchange.

The supported API is what this package, `combex.clearing` and `combex.files` list in `__all__`,
with the members that docs/python.md names. Importing this one loads no solver.
"""

import importlib
from typing import TYPE_CHECKING

from combex.book.answers import (
    Accepted,
    AuctionResult,
    AuctionResults,
    BookStatus,
    Protected,
    QuotesSet,
    Rejection,
    Transferred,
)
from combex.book.rules import AmountRange, PriceBand
from combex.book.state.order import CancelReason, ExecType, OrderState, OrderStatus, TimeInForce
from combex.market.contract import Contract, OptionType
from combex.market.conversion import Conversion
from combex.market.match import Fill, Match, Proof, Quote, Scenario, Status
from combex.market.order import Allowance, Market, Order, Side, market_for, split_markets
from combex.market.package import Package
from combex.market.rejection import Code, Rejected
from combex.market.terms import OffsetRule, Pricing, Terms
from combex.protocol.depth import LastTrade, Level, MarketDepth, PackageDepth, SeriesDepth
from combex.protocol.feeds import Execution, ExecutionReport, Leg, PackageFill, Trade
from combex.protocol.replies import (
    Collateral,
    Converted,
    ExchangeStatus,
    MarketQuotes,
    MarketSummary,
    OrderMargin,
    Position,
    QueueStatus,
    RulesInForce,
    SeriesQuote,
    Settlement,
    Statement,
)
from combex.protocol.requests import NewOrder, Replacement, TwoSidedQuote

if TYPE_CHECKING:
    from combex.client import Client, Downstream, Observer, Operator
else:

    def __getattr__(name: str) -> object:
        """The clients load on first use, since nats-py is slow to import and solvers have no need of it."""
        if name in __all__:
            return getattr(importlib.import_module("combex.client"), name)
        raise AttributeError(f"module 'combex' has no attribute {name!r}")


__all__ = [
    "Accepted",
    "Allowance",
    "AmountRange",
    "AuctionResult",
    "AuctionResults",
    "BookStatus",
    "CancelReason",
    "Client",
    "Code",
    "Collateral",
    "Contract",
    "Conversion",
    "Converted",
    "Downstream",
    "ExchangeStatus",
    "ExecType",
    "Execution",
    "ExecutionReport",
    "Fill",
    "LastTrade",
    "Leg",
    "Level",
    "Market",
    "MarketDepth",
    "MarketQuotes",
    "MarketSummary",
    "Match",
    "NewOrder",
    "Observer",
    "OffsetRule",
    "Operator",
    "OptionType",
    "Order",
    "OrderMargin",
    "OrderState",
    "OrderStatus",
    "Package",
    "PackageDepth",
    "PackageFill",
    "Position",
    "PriceBand",
    "Pricing",
    "Proof",
    "Protected",
    "QueueStatus",
    "Quote",
    "QuotesSet",
    "Rejected",
    "Rejection",
    "Replacement",
    "RulesInForce",
    "Scenario",
    "SeriesDepth",
    "SeriesQuote",
    "Settlement",
    "Side",
    "Statement",
    "Status",
    "Terms",
    "TimeInForce",
    "Trade",
    "Transferred",
    "TwoSidedQuote",
    "market_for",
    "split_markets",
]
