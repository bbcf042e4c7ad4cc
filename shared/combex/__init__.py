"""Contracts, orders and clients of the combex options exchange.

The supported API is what this package, `combex.clearing` and `combex.files` list in `__all__`.
Importing this one loads no solver.
"""

from combex.book.answers import Accepted, Rejection
from combex.book.orders import CancelReason, ExecType, OrderState, OrderStatus, TimeInForce
from combex.client import Client, Downstream, Observer, Operator
from combex.market.contract import Contract, OptionType
from combex.market.match import Fill, Match, Proof, Quote, Status
from combex.market.order import Market, Order, Side, market_for, split_markets
from combex.market.rejection import Code, Rejected
from combex.market.terms import OffsetRule, Terms
from combex.wire.feeds import Execution, ExecutionReport, Trade
from combex.wire.requests import NewOrder, Replacement

__all__ = [
    "Accepted",
    "CancelReason",
    "Client",
    "Code",
    "Contract",
    "Downstream",
    "ExecType",
    "Execution",
    "ExecutionReport",
    "Fill",
    "Market",
    "Match",
    "NewOrder",
    "Observer",
    "OffsetRule",
    "Operator",
    "OptionType",
    "Order",
    "OrderState",
    "OrderStatus",
    "Proof",
    "Quote",
    "Rejected",
    "Rejection",
    "Replacement",
    "Side",
    "Status",
    "Terms",
    "TimeInForce",
    "Trade",
    "market_for",
    "split_markets",
]
