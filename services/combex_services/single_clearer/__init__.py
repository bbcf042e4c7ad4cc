"""Clears markets on one asset: mechanism M.1."""

from combex_services.clearer.worker import clear_jobs
from combex_services.runtime.names import Queue
from combex_services.runtime.service import Runtime


async def serve(runtime: Runtime) -> None:
    await clear_jobs(runtime, Queue.SINGLE)
