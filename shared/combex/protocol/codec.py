"""JSON on the wire. Amounts are decimal strings, and contracts are their ids."""

import re
from typing import Any, TypeVar

import msgspec

from combex.market.amounts import plain
from combex.market.contract import Contract
from combex.market.rejection import Code, Rejected, quoted

T = TypeVar("T")

MAX_PAYLOAD_BYTES = 1_000_000
"""NATS stops at 1 MiB, headers included."""

_PLACE = re.compile(r"(.*?)(?: - at `\$\.?([A-Za-z0-9_.\[\]]{0,100})`)?", re.DOTALL)
_NAMED_FIELD = re.compile(r"Object (contains unknown|missing required) field `(.*)`", re.DOTALL)
_FORMS = {
    "regex '^[!-~]{1,64}$": "use 1 to 64 printable ASCII characters, with no spaces",
    "regex '^[a-z][a-z0-9_-]{0,31}$": "use a lower-case letter, then up to 31 more, digits, - or _",
}
"""The patterns of ids and of accounts' names, in words."""


def _write(value: object) -> str:
    if isinstance(value, Contract):
        return value.id
    raise TypeError(f"{type(value).__name__} has no form on the wire")


def _read(kind: type, value: object) -> Contract:
    if kind is Contract and isinstance(value, str):
        return Contract.parse(value)
    raise TypeError("Expected a contract as `str`")


encode = msgspec.json.Encoder(enc_hook=_write, decimal_format=plain).encode
"""For traders and downstream systems, who should never meet an exponent."""
encode_internal = msgspec.json.Encoder(enc_hook=_write).encode
"""Faster, and a very small or large amount may have an exponent."""


_decoders: dict[Any, msgspec.json.Decoder[Any]] = {}


def decoder(kind: Any) -> msgspec.json.Decoder[Any]:
    """A decoder for a struct, or for a union of tagged ones."""
    if kind not in _decoders:
        _decoders[kind] = msgspec.json.Decoder(kind, dec_hook=_read)
    return _decoders[kind]


def decode(payload: bytes | msgspec.Raw, kind: type[T]) -> T:
    value: T = decoder(kind).decode(payload)
    return value


def decode_untrusted(payload: bytes | msgspec.Raw, kind: Any) -> Any:
    """Decode what a user sent, or raise a rejection that names the field."""
    try:
        return decoder(kind).decode(payload)
    except msgspec.ValidationError as error:
        raise explain(error) from None
    except msgspec.DecodeError as error:
        raise Rejected(Code.MALFORMED, None, f"the message is not JSON: {error}") from None
    except UnicodeDecodeError:
        raise Rejected(Code.MALFORMED, None, "the message is not UTF-8") from None
    except RecursionError:
        raise Rejected(Code.MALFORMED, None, "the message is nested too deeply") from None


def explain(error: msgspec.ValidationError) -> Rejected:
    """msgspec gives the place and the cause only as text."""
    parts = _PLACE.fullmatch(str(error))
    cause, place = (parts[1], parts[2]) if parts else (str(error), None)
    if named := _NAMED_FIELD.fullmatch(cause):
        field = quoted(f"{place}.{named[2]}" if place else named[2])
        if named[1] == "contains unknown":
            return Rejected(Code.UNKNOWN_FIELD, field[1:-1], f"there is no field {field}")
        return Rejected(Code.MISSING_FIELD, field[1:-1], f"the field {field} is required")
    cause = next((words for pattern, words in _FORMS.items() if pattern in cause), cause)
    cause = "".join(character for character in cause[:200] if character.isprintable())
    if not place:
        return Rejected(Code.MALFORMED, None, cause)
    return Rejected(Code.INVALID_VALUE, place, f"{place}: {cause}")
