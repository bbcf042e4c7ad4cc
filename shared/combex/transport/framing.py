"""Cutting what a NATS server sends into messages, more cheaply than nats-py's parser does."""

from typing import Any

from nats.errors import ProtocolError
from nats.protocol.parser import Parser

_END = b"\r\n"


class Framer(Parser):
    """It cuts out messages, and leaves every other line of the protocol to nats-py."""

    def reset(self) -> None:
        super().reset()
        self._unread: list[bytes] = []
        self._missing_bytes = 0

    async def parse(self, data: bytes = b"") -> None:
        self._unread.append(data)
        self._missing_bytes -= len(data)
        if self._missing_bytes > 0:
            return
        data, start = b"".join(self._unread), 0
        unread = self._unread = []
        client: Any = self.nc
        while (line_end := data.find(_END, start)) >= 0:
            body, words = line_end + 2, data[start:line_end].split()
            if words and words[0] in (b"MSG", b"HMSG"):
                sid, reply, header_bytes, size = _read_line(words)
                if (end := body + size + 2) > len(data):
                    self._missing_bytes = end - len(data)
                    break
                headers, payload = data[body : body + header_bytes], data[body + header_bytes : end - 2]
                await client._process_msg(sid, words[1], reply, payload, headers)
            else:
                await super().parse(data[start : (end := body)])
            if unread is not self._unread:
                return  # The connection was reset meanwhile, and the rest belongs to the old one.
            start = end
        unread.append(data[start:])


def _read_line(words: list[bytes]) -> tuple[int, bytes, int, int]:
    """From `MSG subject sid [reply] size` or `HMSG subject sid [reply] header-size size`."""
    has_headers = words[0] == b"HMSG"
    replies = len(words) - 4 - has_headers
    try:
        if replies in (0, 1):
            return (
                int(words[2]),
                words[3] if replies else b"",
                int(words[-2]) if has_headers else 0,
                int(words[-1]),
            )
    except ValueError:
        pass
    raise ProtocolError
