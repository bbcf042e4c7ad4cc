"""The `accounts` block of the NATS server's configuration.

Each user has a NATS account to itself, because permissions inside one account do not cover reply subjects.
It imports literal subjects only, so the server rewrites its replies and vouches for its name.
"""

from collections.abc import Iterable

from msgspec import Struct

from combex.protocol import endpoints
from combex.protocol.endpoints import ENDPOINTS, FEEDS, Role, depth_subject, quotes_subject
from combex_services.runtime import names
from combex_services.runtime.names import Bucket, Queue, Service, Stream

EXCHANGE = "EXCHANGE"
"""The services' NATS account. Users' names are lower case."""


class User(Struct, frozen=True):
    role: Role
    key: str


class Accounts(Struct, frozen=True):
    format: int
    services: dict[str, str]
    users: dict[str, User]


class Rights(Struct, frozen=True):
    publish: list[str]
    subscribe: list[str]


def _reading(*streams: str) -> list[str]:
    return [
        f"$JS.API.{verb}.{stream}"
        for stream in streams
        for verb in ("STREAM.INFO", "STREAM.MSG.GET", "DIRECT.GET")
    ]


def _reading_objects(bucket: Bucket) -> list[str]:
    return _reading(bucket.stream)


def _writing_objects(bucket: Bucket) -> list[str]:
    return [*_reading_objects(bucket), f"$O.{bucket}.>", f"$JS.API.STREAM.PURGE.{bucket.stream}"]


def _clearer(queue: Queue) -> Rights:
    jobs = f"{Stream.JOBS}.{queue}"
    work = [f"$JS.API.CONSUMER.INFO.{jobs}", f"$JS.API.CONSUMER.MSG.NEXT.{jobs}", f"$JS.ACK.{jobs}.>"]
    answers = [names.keeper("*"), f"{names.inbox(Service.QUOTE_PUBLISHER)}.>"]
    objects = [*_writing_objects(Bucket.CLAIMS), *_writing_objects(Bucket.FAILURES)]
    return Rights([*work, f"$JS.ACK.*.*.{jobs}.>", *answers, *objects], [])


_TO_GATEWAY = f"{names.inbox(Service.GATEWAY)}.>"
_MARKET_DATA = (quotes_subject(), depth_subject())
_KEPT = (Bucket.ARCHIVE, *names.FILL_SUMMARIES)
_TRIMMED = (Stream.JOURNAL, Stream.REPORTS, Stream.FILLS, Stream.TAPE)
_QUEUES = f"$JS.API.CONSUMER.INFO.{Stream.JOBS}.*"

INTERNAL_RIGHTS: dict[str, Rights] = {
    Service.GATEWAY: Rights(
        [
            "_R_.>",
            names.keeper("*"),
            names.OPEN_BOOK,
            names.HEARTBEATS,
            "ask.>",
            _QUEUES,
            f"$JS.API.STREAM.INFO.{Stream.JOURNAL}",
            f"$JS.API.STREAM.INFO.{Stream.LEASES}",
            *_reading(Stream.REPORTS, Stream.FILLS, Stream.TAPE),
            *_writing_objects(Bucket.CLAIMS),
        ],
        [names.gateway("*", "*"), names.TAKEOVERS],
    ),
    Service.KEEPER: Rights(
        [
            *(names.journal("*"), names.reports("*"), names.FILLS, names.TAPE, names.RELAY_BOOKMARK),
            *(names.keeper("*"), names.KEEPERS_CHANGED, names.TAKEOVERS, "jobs.>", _TO_GATEWAY),
            *(names.LEDGER_QUERIES, "$JS.API.INFO"),
            *("$JS.API.STREAM.CREATE.*", f"$JS.API.CONSUMER.DURABLE.CREATE.{Stream.JOBS}.*"),
            *(f"$JS.API.CONSUMER.CREATE.{Stream.JOBS}.>", _QUEUES),
            *_reading(*Stream),
            *(f"$JS.API.STREAM.PURGE.{stream}" for stream in _TRIMMED),
            *(right for bucket in Bucket for right in _writing_objects(bucket)),
        ],
        [names.keeper("*"), "keepers.*", names.live(names.journal(">"))],
    ),
    Service.SINGLE_CLEARER: _clearer(Queue.SINGLE),
    Service.COMBO_CLEARER: _clearer(Queue.COMBO),
    Service.QUOTE_PUBLISHER: Rights(
        [
            *(*_MARKET_DATA, names.job(Queue.COMBO, "*"), _TO_GATEWAY),
            *(names.rpc(Service.QUOTE_PUBLISHER, "*"), f"{names.inbox(Service.QUOTE_PUBLISHER)}.>"),
            *_reading(Stream.JOURNAL, Stream.FILLS),
            *_reading_objects(Bucket.ARCHIVE),
            *_writing_objects(Bucket.VOLUMES),
            *_writing_objects(Bucket.CLAIMS),
        ],
        [names.rpc(Service.QUOTE_PUBLISHER, "*"), names.live(names.journal(">")), names.live(names.FILLS)],
    ),
    Service.LEDGER: Rights(
        [
            *(names.settlement("*", "*"), names.keeper("*"), _TO_GATEWAY),
            f"$JS.API.STREAM.INFO.{Stream.JOURNAL}",
            *_reading(Stream.FILLS, Stream.SETTLEMENTS, Stream.BOOKMARKS),
            *_writing_objects(Bucket.CLAIMS),
            *_writing_objects(Bucket.LEDGER),
        ],
        [
            *(names.rpc(Service.LEDGER, "*"), names.LEDGER_QUERIES),
            *(names.live(names.FILLS), names.live(names.settlement("*", "*"))),
        ],
    ),
    names.AUDITOR: Rights(
        [*_reading(*Stream, *(bucket.stream for bucket in _KEPT)), names.HOLD_TRIMMING], []
    ),
    names.ARCHIVIST: Rights(
        [
            *("$JS.API.STREAM.SNAPSHOT.*", "$JS.API.STREAM.RESTORE.*", "$JS.SNAPSHOT.>"),
            *(f"$JS.API.STREAM.CREATE.{bucket.stream}" for bucket in _KEPT),
            *(f"$JS.API.STREAM.PURGE.{stream}" for stream in _TRIMMED),
            names.HOLD_TRIMMING,
            *_reading(*Stream),
            *(right for bucket in _KEPT for right in _writing_objects(bucket)),
            *_reading_objects(Bucket.FAILURES),
        ],
        [],
    ),
}


def accounts_config(accounts: Accounts) -> dict[str, object]:
    feeds = [names.live(subject) for subject in (names.reports("*"), names.FILLS, names.TAPE)]
    exchange = {
        "jetstream": "enabled",
        "users": [_service(name, key) for name, key in accounts.services.items() if name in INTERNAL_RIGHTS],
        "exports": [
            {"service": names.gateway("*", "*"), "account_token_position": 2, "response_threshold": "1h"},
            *({"stream": subject} for subject in (*feeds, *_MARKET_DATA)),
        ],
    }
    users = dict(accounts.users)
    if Service.CONSOLE in accounts.services:
        users[Service.CONSOLE] = User(Role.OBSERVER, accounts.services[Service.CONSOLE])
    return {EXCHANGE: exchange, **{name: _user_account(name, user) for name, user in users.items()}}


def _service(name: str, key: str) -> dict[str, object]:
    rights = INTERNAL_RIGHTS[name]
    lease = [names.lease(name, "*"), f"$JS.API.STREAM.PURGE.{Stream.LEASES}"] if name in set(Service) else []
    return _login(key, [*rights.publish, *lease], [*rights.subscribe, f"{names.inbox(name)}.>"])


def _user_account(name: str, user: User) -> dict[str, object]:
    stored = {
        endpoints.REPORTS: names.reports(name),
        endpoints.FILLS: names.FILLS,
        endpoints.TAPE: names.TAPE,
    }
    services = [
        {
            "service": {"account": EXCHANGE, "subject": names.gateway(name, endpoint.verb)},
            "to": endpoint.subject,
        }
        for endpoint in ENDPOINTS
        if user.role in endpoint.roles
    ]
    streams = [
        {"stream": {"account": EXCHANGE, "subject": names.live(stored[feed])}, "to": feed.subject}
        for feed in FEEDS
        if user.role in feed.replay.roles
    ]
    market_data = [{"stream": {"account": EXCHANGE, "subject": subject}} for subject in _MARKET_DATA]
    return {
        "users": [_login(user.key, ["combex.request.*"], [">"])],
        "imports": [*services, *streams, *market_data],
        "limits": {"max_connections": 64, "max_subscriptions": 10_000},
    }


def _login(key: str, publish: Iterable[str], subscribe: Iterable[str]) -> dict[str, object]:
    rights = {"publish": {"allow": sorted(set(publish))}, "subscribe": {"allow": sorted(set(subscribe))}}
    return {"nkey": key, "permissions": rights}
