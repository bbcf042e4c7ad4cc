"""The streams, queues and buckets, as keepers create them."""

from typing import Any

from nats.js import JetStreamContext
from nats.js.api import (
    ConsumerConfig,
    DiscardPolicy,
    PersistMode,
    RePublish,
    RetentionPolicy,
    StorageType,
    StreamConfig,
)
from nats.js.errors import BucketNotFoundError, NotFoundError

from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Queue, Stream

LEASE_SECONDS = 10.0  # Longer than the 4 to 8 s for which a stream takes no writes after its leader dies.
JOB_ACK_SECONDS = 4.0  # How long a dead clearer holds up its job. A live one keeps renewing it.
_LIFETIMES_SECONDS = {Bucket.CLAIMS: 120, Bucket.FAILURES: 7 * 86_400}


def _record(name: Stream, subject: str) -> dict[str, Any]:
    """A stream that never drops a message by itself: when storage is full, it refuses new ones."""
    repeat = RePublish(src=subject, dest=names.live(subject))
    return {"name": name, "subjects": [subject], "discard": DiscardPolicy.NEW, "republish": repeat}


def _latest_only(name: Stream, subject: str, **more: object) -> dict[str, Any]:
    return {"name": name, "subjects": [subject], "max_msgs_per_subject": 1, **more}


_STREAMS = (
    _record(Stream.JOURNAL, "journal.>"),
    _record(Stream.REPORTS, "reports.>"),
    _record(Stream.FILLS, names.FILLS),
    _record(Stream.TAPE, names.TAPE),
    _record(Stream.SETTLEMENTS, "settlements.>"),
    _latest_only(Stream.BOOKMARKS, "bookmarks.>"),
    _latest_only(Stream.JOBS, "jobs.>", retention=RetentionPolicy.WORK_QUEUE, max_age=600),
    _latest_only(Stream.LEASES, "leases.>", max_age=LEASE_SECONDS),
)


async def provision(jetstream: JetStreamContext, replicas: int) -> None:
    """Create what is missing, and leave alone what is there."""
    for bucket in Bucket:
        await provision_bucket(jetstream, bucket, replicas)
    for fields in _STREAMS:
        try:
            await jetstream.stream_info(fields["name"])
        except NotFoundError:
            config = StreamConfig(**fields, num_replicas=replicas, allow_direct=True)
            if config.name == Stream.JOBS and replicas == 1:
                # Keepers send a lost job again, so it need not wait for the disk. A cluster has no such mode.
                config.persist_mode = PersistMode.ASYNC
            await jetstream.add_stream(config)
    for queue in Queue:
        consumer = ConsumerConfig(
            durable_name=queue, filter_subject=names.job(queue, ">"), ack_wait=JOB_ACK_SECONDS
        )
        try:
            await jetstream.consumer_info(Stream.JOBS, queue)
        except NotFoundError:
            await jetstream.add_consumer(Stream.JOBS, consumer)


async def provision_bucket(jetstream: JetStreamContext, bucket: Bucket, replicas: int) -> None:
    try:
        await jetstream.object_store(bucket)
    except BucketNotFoundError:
        lifetime = _LIFETIMES_SECONDS.get(bucket)
        await jetstream.create_object_store(bucket, ttl=lifetime, replicas=replicas, storage=StorageType.FILE)
