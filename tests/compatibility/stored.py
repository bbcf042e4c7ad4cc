"""Putting a folder of stored messages and snapshots into JetStream, byte for byte."""

import zlib

import msgspec

from combex_services.runtime.names import Bucket, Service
from combex_services.runtime.storage.streams import provision


class Message(msgspec.Struct):
    subject: str
    headers: dict[str, str]
    data: msgspec.Raw


async def load(exchange, folder):
    """Do this before adding accounts, since JetStream misses requests while the server reloads them."""
    async with exchange.store(Service.KEEPER) as keeper, exchange.store(Service.LEDGER) as ledger:
        await provision(keeper.jetstream, replicas=1)
        for path in folder.glob("snapshot-*.json"):
            name = path.stem.replace("-", "/", 1)
            await keeper.put_object(Bucket.ARCHIVE, name, zlib.compress(path.read_bytes()))
        for path in folder.glob("*.jsonl"):
            writer = ledger if path.stem == "settlements" else keeper
            for message in msgspec.json.Decoder(Message).decode_lines(path.read_bytes()):
                await writer.jetstream.publish(
                    message.subject, bytes(message.data), headers=message.headers or None
                )
