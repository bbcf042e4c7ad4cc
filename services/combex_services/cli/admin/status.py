"""`combex status`: the services, books, queues and last auctions of a running exchange."""

from combex.client import Observer
from combex.protocol.replies import ExchangeStatus
from combex_services.cli.login import connected
from combex_services.cli.options import Json
from combex_services.cli.output.messages import show_auctions, show_message
from combex_services.cli.output.terminal import Cell, show, show_table


@connected
async def status(observer: Observer, as_json: Json = False) -> None:
    """Show a running exchange's services, queues, books with their owners, and last auctions."""
    found = await observer.status()
    if as_json:
        show_message(found)
        return
    show_table(["Service", "Instances"], _services(found))
    show()
    show_table(["Queue", "Waiting", "Running"], [(q.queue, q.waiting, q.running) for q in found.queues])
    show()
    if books := _books(found):
        show_table(["Book", "Owner", "State", "Orders", "Markets", "Holds", "Clearing", "Sequence"], books)
    else:
        show("No book has had an order.")
    if found.custodian:
        show(f"The custodian of collateral is {found.custodian.owner}.")
    if auctions := [book.last_auction for book in found.books if book.last_auction]:
        show()
        show("Last auctions")
        show_auctions(auctions)


def _services(found: ExchangeStatus) -> list[tuple[Cell, ...]]:
    instances: dict[str, list[str]] = {}
    for name in sorted(found.services):
        service, _, instance = name.partition("/")
        instances.setdefault(service, []).append(instance)
    return [(service, " ".join(names)) for service, names in instances.items()]


def _books(found: ExchangeStatus) -> list[tuple[Cell, ...]]:
    answering: list[tuple[Cell, ...]] = [
        (
            *(book.book, book.owner, "halted" if book.halted else "open", book.open_orders),
            *(book.markets, book.holds, book.auctions_running, book.sequence),
        )
        for book in found.books
    ]
    return [*answering, *((book, None, "no answer", *[None] * 5) for book in found.silent_books)]
