"""An exported auction as text."""

from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from combex.market.match import UNCERTIFIED
from combex.protocol.codec import encode

if TYPE_CHECKING:
    from combex.audit.auction import AuctionRecord

_KEY = b'"certificate": '


def export_text(record: "AuctionRecord") -> bytes:
    """Indented, but for the certificate: with a number on each line it would be several times as large."""
    certificate = record.match.certificate
    if certificate == UNCERTIFIED:
        return msgspec.json.format(encode(record))
    outline = replace(record, match=replace(record.match, certificate=msgspec.Raw(b"[]")))
    return msgspec.json.format(encode(outline)).replace(_KEY + b"[]", _KEY + bytes(certificate))
