"""The protocol as an AsyncAPI 3 document: `python -m combex.protocol.asyncapi > docs/asyncapi.json`."""

import json
import re
from typing import Any

import msgspec

from combex.book.answers import Rejection
from combex.market.contract import Contract
from combex.protocol.endpoints import DEPTH, ENDPOINTS, FEEDS, QUOTES, Endpoint, Feed
from combex.protocol.feeds import FORMAT
from combex.protocol.requests import NewOrder, Replacement

Json = dict[str, Any]

_DESCRIPTION = (
    "An options exchange on NATS, as a user's program sees it: `send` is what the program sends. "
    "Amounts are decimals in strings. protocol.md tells how to retry requests and read feeds."
)


def document() -> Json:
    kinds = [Rejection, *(kind for each in ENDPOINTS for kind in (each.request, each.reply))]
    references, schemas = msgspec.json.schema_components(
        kinds, schema_hook=_schema_of, ref_template="#/components/schemas/{name}"
    )
    _require_type_only_in_batches(schemas)
    names = {kind: each["$ref"].rpartition("/")[2] for kind, each in zip(kinds, references, strict=True)}
    parts = [
        *(_request(endpoint, names) for endpoint in ENDPOINTS),
        *(_feed(feed, names) for feed in FEEDS),
        *(_by_market(endpoint, names) for endpoint in (QUOTES, DEPTH)),
    ]
    login = {"type": "asymmetricEncryption", "description": "The account's NATS nkey."}
    server = {
        "host": "127.0.0.1:4222",
        "protocol": "nats",
        "security": [_at("components/securitySchemes/nkey")],
    }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "combex", "version": str(FORMAT), "description": _DESCRIPTION},
        "defaultContentType": "application/json",
        "servers": {"local": server},
        "channels": {name: channel for channels, _ in parts for name, channel in channels.items()},
        "operations": {name: operation for _, operations in parts for name, operation in operations.items()},
        "components": {
            "securitySchemes": {"nkey": login},
            "messages": {name: {"payload": _at(f"components/schemas/{name}")} for name in names.values()},
            "schemas": {name: _tidy(schema) for name, schema in sorted(schemas.items())},
        },
    }


def _request(endpoint: Endpoint[Any, Any], names: dict[Any, str]) -> tuple[Json, Json]:
    verb, inbox = endpoint.verb, f"{endpoint.verb}_reply"
    channels = {
        verb: _channel(endpoint.subject, names[endpoint.request]),
        inbox: _channel(None, names[endpoint.reply], names[Rejection]),
    }
    reply = {"channel": _at(f"channels/{inbox}")}
    return channels, {verb: _operation("send", verb, endpoint) | {"reply": reply}}


def _feed(feed: Feed[Any], names: dict[Any, str]) -> tuple[Json, Json]:
    name = f"{feed.replay.verb}_live"
    operation = _operation("receive", name, feed.replay)
    return {name: _channel(feed.subject, names[feed.replay.reply])}, {name: operation}


def _by_market(endpoint: Endpoint[Any, Any], names: dict[Any, str]) -> tuple[Json, Json]:
    name = f"{endpoint.verb}_live"
    channel = _channel(f"combex.{endpoint.verb}.{{book}}.{{expiry}}", names[endpoint.reply])
    channel["parameters"] = {
        "book": {"description": "A ticker with - for each dot, or `baskets`."},
        "expiry": {"description": "A date such as 2030-06-21."},
    }
    return {name: channel}, {name: _operation("receive", name, endpoint)}


def _channel(address: str | None, *messages: str) -> Json:
    return {"address": address, "messages": {name: _at(f"components/messages/{name}") for name in messages}}


def _operation(action: str, channel: str, endpoint: Endpoint[Any, Any]) -> Json:
    return {
        "action": action,
        "channel": _at(f"channels/{channel}"),
        "summary": endpoint.summary,
        "tags": [{"name": str(role)} for role in endpoint.roles],
    }


def _at(path: str) -> Json:
    return {"$ref": f"#/{path}"}


def _schema_of(kind: type) -> Json:
    """msgspec's schema hook, which must raise `NotImplementedError` for a type that is not its own."""
    if kind is not Contract:
        raise NotImplementedError
    return {"type": "string", "examples": ["C(2 AAPL - MSFT, 50, 2030-06-21)"]}


def _require_type_only_in_batches(schemas: Json) -> None:
    """msgspec reads a tag only where there is a choice."""
    for kind in (NewOrder, Replacement):
        schemas[kind.__name__]["required"].remove("type")
    item = schemas["Batch"]["properties"]["items"]["items"]
    item["required"] = ["type"]


def _tidy(schema: Any) -> Any:
    """Drop OpenAPI's discriminators, and the line breaks that docstrings have only to fit the page."""
    if isinstance(schema, list | tuple):
        return [_tidy(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    return {
        key: re.sub(r"\s+", " ", value).strip() if key == "description" else _tidy(value)
        for key, value in schema.items()
        if key != "discriminator"
    }


if __name__ == "__main__":
    print(json.dumps(document(), indent=2))
