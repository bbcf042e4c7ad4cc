"""The framer must read any stream as nats-py's own parser does, wherever the stream is cut."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from nats.errors import ProtocolError
from nats.protocol.parser import Parser

from combex.transport.framing import Framer

bodies = st.lists(st.sampled_from([b"\r\n", b"MSG a 1 0\r\n", b"PING", b"\xff", b" ", b"x"])).map(b"".join)


@st.composite
def messages(draw):
    reply, body = draw(st.sampled_from([b"", b"_R_.1 ", b"7 "])), draw(bodies)
    start = b"MSG %b %d %b" % (draw(st.sampled_from([b"a.b", b"12"])), draw(st.integers(1, 99)), reply)
    if draw(st.booleans()):
        return b"%b%d\r\n%b\r\n" % (start, len(body), body)
    headers = b"NATS/1.0\r\nA: b\r\n\r\n"
    return b"H%b%d %d\r\n%b\r\n" % (start, len(headers), len(headers + body), headers + body)


others = st.sampled_from([b"PING\r\n", b"PONG\r\n", b"+OK\r\n", b"-ERR 'No'\r\n", b'INFO {"a": 1}\r\n'])


class Listener:
    def __init__(self):
        self.heard = []

    def __getattr__(self, name):
        async def hear(*parts):
            self.heard.append((name, *(part or None for part in parts)))

        return hear


@given(st.lists(messages() | others), st.lists(st.integers(0, 300)))
async def test_any_stream_is_read_as_nats_py_reads_it(frames, cuts):
    stream, ours, theirs = b"".join(frames), Listener(), Listener()
    await Parser(theirs).parse(stream)
    framer, cuts = Framer(ours), sorted(cuts)
    for start, end in zip([0, *cuts], [*cuts, None], strict=True):
        await framer.parse(stream[start:end])

    assert ours.heard == theirs.heard
    assert len(ours.heard) == len(frames) - frames.count(b"+OK\r\n")


@pytest.mark.parametrize("line", [b"MSG a", b"MSG a one 3", b"HMSG a 1 3", b"MSG a 1 b c 3", b"HELLO"])
async def test_a_line_that_breaks_the_protocol_is_an_error(line):
    with pytest.raises(ProtocolError):
        await Framer(Listener()).parse(line + b"\r\n")


async def test_nothing_of_a_lost_connection_is_taken_for_part_of_the_next():
    class Refused(Listener):
        async def _process_err(self, _):
            framer.reset()

    framer = Framer(listener := Refused())
    await framer.parse(b"-ERR 'No'\r\nMSG old 1 0\r\n\r\nMSG old 1 90\r\nhalf")
    await framer.parse(b"MSG new 1 1\r\nx\r\n")

    assert listener.heard == [("_process_msg", 1, b"new", None, b"x", None)]
