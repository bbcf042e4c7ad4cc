"""Arguments that choose contracts, books and orders on a running exchange."""

from typing import Annotated

import typer

from combex.market.rejection import Code, Rejected

ContractText = Annotated[
    str,
    typer.Argument(
        metavar="CONTRACT",
        help="'C(2 AAPL - MSFT, 50, 2030-06-21)', an OSI symbol, or a package: 'C(...) - 2 P(...)'.",
    ),
]
Book = Annotated[str, typer.Argument(metavar="BOOK", help="A ticker, or baskets.")]
Underlying = Annotated[
    str | None, typer.Option("--underlying", metavar="TICKER", help="Only this asset, baskets with it too.")
]
Expiry = Annotated[str | None, typer.Option("--expiry", metavar="DATE", help="Only this expiry.")]


def require_some_filter(everything: bool, *filters: str | None, others: str) -> None:
    """A bare command must not cancel everything."""
    if not everything and all(text is None for text in filters):
        reason = f"say what to cancel: {others}, --underlying, --expiry or --all"
        raise Rejected(Code.MISSING_FIELD, None, reason)
