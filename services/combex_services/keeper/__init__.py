"""Keeps the books that fall to this process, and turns their journal into reports."""

from combex_services.keeper.placement import Placement
from combex_services.runtime.service import Runtime
from combex_services.runtime.storage.store import retry_forever
from combex_services.runtime.storage.streams import provision


async def serve(runtime: Runtime) -> None:
    await retry_forever(
        lambda: provision(runtime.store.jetstream, runtime.settings.replicas), "create the streams"
    )
    await Placement(runtime).run()
