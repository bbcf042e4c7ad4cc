"""All that the exchange stores: numbered messages, and objects of any size."""

from combex_services.runtime.names import Bucket
from combex_services.runtime.storage.messages import (
    OUTAGES,
    Conflict,
    Messages,
    StorageFull,
    Stored,
    retry_forever,
)
from combex_services.runtime.storage.objects import Objects

__all__ = ["OUTAGES", "Conflict", "StorageFull", "Store", "Stored", "retry_forever"]


class Store(Messages):
    async def put_object(self, bucket: Bucket, name: str, data: bytes) -> None:
        """One try."""
        await Objects(self, bucket).put(name, data)

    async def get_object(self, bucket: Bucket, name: str) -> bytes | None:
        return await retry_forever(lambda: Objects(self, bucket).get(name), f"read {bucket}")
