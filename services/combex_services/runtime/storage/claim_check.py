"""Messages too large for NATS go into an object store, and a header says where."""

import uuid
from collections.abc import Mapping

from combex.protocol.codec import MAX_PAYLOAD_BYTES
from combex_services.runtime.names import Bucket
from combex_services.runtime.storage.store import Store

CLAIM_HEADER = "Combex-Parcel"
CLAIM_PREFIX = "parcel/"


class ClaimLost(Exception):
    pass


async def wrap(store: Store, bucket: Bucket, data: bytes) -> tuple[bytes, dict[str, str]]:
    """The payload and headers to send for `data`."""
    if len(data) <= MAX_PAYLOAD_BYTES:
        return data, {}
    name = f"{CLAIM_PREFIX}{uuid.uuid4().hex}"
    await store.put_object(bucket, name, data)
    return b"", {CLAIM_HEADER: name}


async def unwrap(store: Store, bucket: Bucket, payload: bytes, headers: Mapping[str, str] | None) -> bytes:
    if not headers or CLAIM_HEADER not in headers:
        return payload
    data = await store.get_object(bucket, headers[CLAIM_HEADER])
    if data is None:
        raise ClaimLost(f"{headers[CLAIM_HEADER]} is missing from the bucket {bucket}")
    return data
