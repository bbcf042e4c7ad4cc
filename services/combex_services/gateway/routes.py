"""Which code answers each endpoint, other than those for a single order."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from msgspec.structs import replace
from nats.errors import NoRespondersError

from combex.market.rejection import Code, Rejected
from combex.protocol import endpoints, requests
from combex.protocol.codec import encode
from combex.protocol.endpoints import Endpoint
from combex.protocol.replies import RulesInForce
from combex_services.gateway.collateral import CollateralRequests
from combex_services.gateway.keeper_client import ANSWER_SECONDS
from combex_services.gateway.lookup import Lookup
from combex_services.gateway.operating import Operating
from combex_services.gateway.protecting import Protecting
from combex_services.gateway.quoting import Quoting
from combex_services.gateway.router import BookRouter
from combex_services.gateway.server import Route
from combex_services.gateway.settling import Settling
from combex_services.gateway.trading import Trading
from combex_services.gateway.turns import give_up_turn
from combex_services.gateway.validation import parse_contract, parse_quantity
from combex_services.runtime import names
from combex_services.runtime.names import Service
from combex_services.runtime.rate_limiter import RateLimiter
from combex_services.runtime.service import Runtime
from combex_services.runtime.storage import feeds

Handler = Callable[[str, Any], Awaitable[object]]

QUERY_COST = 10
QUOTE_COST = 100
"""What requests that read storage, or run a solver, take from an account's rate. An order takes 1."""
_QUOTE_SECONDS = 25.0  # Longer than the publisher waits for a basket, shorter than a client waits.


def routes(runtime: Runtime, books: BookRouter, trading: Trading, limiter: RateLimiter) -> dict[str, Route]:
    operating, protecting = Operating(runtime, books), Protecting(runtime.rules, books)

    async def pass_on(service: Service, endpoint: Endpoint[Any, Any], request: object) -> bytes:
        give_up_turn()
        seconds = _QUOTE_SECONDS if endpoint is endpoints.QUOTE else ANSWER_SECONDS
        try:
            subject = names.rpc(service, endpoint.verb)
            return (await runtime.connection.request(subject, encode(request), seconds)).data
        except NoRespondersError:
            reason = f"the exchange's {service} is not running; send the request again later"
            raise Rejected(Code.UNAVAILABLE, None, reason) from None

    def answered_by(service: Service, endpoint: Endpoint[Any, Any]) -> Handler:
        return lambda _, request: pass_on(service, endpoint, request)

    def quote(_: str, request: requests.QuoteRequest) -> Awaitable[bytes]:
        contract = parse_contract(request.contract, runtime.rules)
        parse_quantity(request.size, "size", runtime.rules)
        return pass_on(Service.QUOTE_PUBLISHER, endpoints.QUOTE, replace(request, contract=contract.id))

    def positions(account: str, request: requests.PositionsRequest) -> Awaitable[bytes]:
        return pass_on(Service.LEDGER, endpoints.STATEMENT, requests.StatementRequest(request.after, account))

    async def rules(account: str, _: requests.Empty) -> RulesInForce:
        return RulesInForce.of(runtime.rules, account)

    def replay(subject_of: Callable[[str], str]) -> Handler:
        def read(account: str, request: requests.ReplayRequest) -> Awaitable[object]:
            give_up_turn()
            page = feeds.replay(runtime.store, subject_of(account), request.after, request.skip_gone)
            return asyncio.wait_for(page, ANSWER_SECONDS)

        return read

    lookup, collateral = Lookup(runtime.rules, books), CollateralRequests(runtime.rules, books, limiter)
    settling = Settling(runtime.rules, books, partial(pass_on, Service.LEDGER))
    table: list[tuple[Endpoint[Any, Any], Handler, int]] = [
        (endpoints.MASS_QUOTE, Quoting(runtime.rules, books).mass_quote, 1),
        (endpoints.PROTECT, protecting.protect, 1),
        (endpoints.RESET_PROTECTION, protecting.reset, 1),
        (endpoints.CANCEL, trading.cancel, 1),
        (endpoints.HEARTBEAT, trading.heartbeat, 1),
        (endpoints.RULES, rules, 1),
        (endpoints.CANCEL_ALL, trading.cancel_all, QUERY_COST),
        (endpoints.ORDERS, trading.orders, QUERY_COST),
        (endpoints.POSITIONS, positions, QUERY_COST),
        (endpoints.REPORTS.replay, replay(names.reports), QUERY_COST),
        (endpoints.FILLS.replay, replay(lambda _: names.FILLS), QUERY_COST),
        (endpoints.TAPE.replay, replay(lambda _: names.TAPE), QUERY_COST),
        (endpoints.QUOTE, quote, QUOTE_COST),
        (endpoints.QUOTES, answered_by(Service.QUOTE_PUBLISHER, endpoints.QUOTES), QUERY_COST),
        (endpoints.DEPTH, answered_by(Service.QUOTE_PUBLISHER, endpoints.DEPTH), QUERY_COST),
        (endpoints.MARKETS, answered_by(Service.QUOTE_PUBLISHER, endpoints.MARKETS), QUERY_COST),
        (endpoints.SETTLE, settling.settle, QUERY_COST),
        (endpoints.CONVERT, settling.convert, QUERY_COST),
        (endpoints.UNKNOWN_TICKERS, lookup.tickers, QUERY_COST),
        (endpoints.UNKNOWN_ACCOUNTS, lookup.accounts, QUERY_COST),
        (endpoints.STATEMENT, answered_by(Service.LEDGER, endpoints.STATEMENT), QUERY_COST),
        (endpoints.COLLATERAL, collateral.own, QUERY_COST),
        (endpoints.ORDER_MARGIN, collateral.order_margin, QUOTE_COST),
        (endpoints.DEPOSIT, collateral.deposit, 1),
        (endpoints.WITHDRAW, collateral.withdraw, QUERY_COST),
        (endpoints.ACCOUNT_COLLATERAL, collateral.of_account, QUERY_COST),
        (endpoints.SHORT_ACCOUNTS, collateral.short_accounts, QUERY_COST),
        (endpoints.HALT, operating.halt, 1),
        (endpoints.RESUME, operating.resume, 1),
        (endpoints.AUCTION, operating.auction, 1),
        (endpoints.PURGE, operating.purge, QUERY_COST),
        (endpoints.STATUS, operating.status, QUERY_COST),
    ]
    by_verb = {endpoint.verb: Route(endpoint.request, handler, cost) for endpoint, handler, cost in table}
    return by_verb | {endpoints.BATCH.verb: Route(requests.UnreadBatch, trading.batch)}
