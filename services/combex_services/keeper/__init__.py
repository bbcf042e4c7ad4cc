"""Keeps the books that fall to this process, and turns their journal into reports."""

from combex_services.keeper.placement import Placement
from combex_services.runtime.rules_file import require_margin_stated
from combex_services.runtime.service import Runtime
from combex_services.runtime.storage.journal import list_books
from combex_services.runtime.storage.store import retry_forever
from combex_services.runtime.storage.streams import provision


async def serve(runtime: Runtime) -> None:
    await retry_forever(
        lambda: provision(runtime.store.jetstream, runtime.settings.replicas), "create the streams"
    )
    require_margin_stated(runtime.rules, await list_books(runtime.store))
    await Placement(runtime).run()
