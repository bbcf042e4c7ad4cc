"""Taking jobs from a work queue, one at a time."""

import itertools

import nats.errors
from msgspec import json
from nats.aio.msg import Msg

from combex.transport.mailbox import Mailbox
from combex.transport.nats_client import Connection
from combex_services.runtime.names import Queue, Stream

_PULL_SECONDS = 1.0  # The longest that an idle clearer takes to stop, or to replace a lost pull.
_GRACE_SECONDS = 0.5  # For a job that was sent just as the pull ended.
_PULL = json.encode({"batch": 1, "expires": int(_PULL_SECONDS * 1e9)})
_EXPIRED = "408"


class JobQueue:
    """In place of nats-py's `fetch`, whose tasks and timers for each job delay every fill."""

    def __init__(self, connection: Connection, queue: Queue) -> None:
        self._connection = connection
        self._subject = f"$JS.API.CONSUMER.MSG.NEXT.{Stream.JOBS}.{queue}"
        self._inbox = connection.new_inbox()
        self._pulls = itertools.count()
        self._address = ""
        self._jobs: Mailbox[Msg] = Mailbox()
        self._refusal: str | None = None

    async def open(self) -> None:
        await self._connection.listen(f"{self._inbox}.*", self._receive)

    async def take(self) -> Msg | None:
        """The next job, or None if none comes for a moment. Raises one of `OUTAGES` if NATS refuses."""
        if not self._jobs:
            if not self._connection.is_connected:
                raise nats.errors.ConnectionReconnectingError
            self._address, self._refusal = f"{self._inbox}.{next(self._pulls)}", None
            await self._connection.publish(self._subject, _PULL, self._address)
        if jobs := await self._jobs.take(_PULL_SECONDS + _GRACE_SECONDS, most=1):
            return jobs[0]
        if self._refusal is not None:
            raise nats.errors.Error(f"the queue answered with status {self._refusal}")
        return None

    async def give_up_pull(self) -> None:
        """The server forgets a pull with its connection."""
        self._jobs.wake()

    async def _receive(self, message: Msg) -> None:
        """The end of an earlier pull is ignored, or a second would stay open and hoard a job."""
        if message.reply:
            self._jobs.put(message)
        elif message.subject == self._address:
            status = (message.headers or {}).get("Status")
            self._refusal = None if status == _EXPIRED else status
            self._jobs.wake()
