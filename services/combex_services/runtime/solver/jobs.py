"""What a solver process is asked, besides `AuctionJob`, and what it answers."""

from decimal import Decimal

from msgspec import Struct

from combex.book.messages import AuctionJob
from combex.market.contract import Contract
from combex.market.match import Quote
from combex.market.order import Market
from combex.market.terms import Terms

REPLY_HEADER = "Combex-Reply"
WAIT_HEADER = "Combex-Wait"
"""The seconds for which the sender waits. A job that was queued for longer is not solved."""


class QuoteJob(Struct, frozen=True, tag="QuoteJob"):
    attempt: str
    terms: Terms
    market: Market
    contracts: list[Contract]
    size: Decimal
    in_full: bool = False


class QuotesSolved(Struct, frozen=True, tag="Quoted"):
    attempt: str
    quotes: list[Quote]
    processor_seconds: float = 0.0


class JobHead(Struct, frozen=True):
    """What a clearer reads of a job. Only its solver process decodes the orders."""

    attempt: str
    terms: Terms


Job = AuctionJob | QuoteJob
