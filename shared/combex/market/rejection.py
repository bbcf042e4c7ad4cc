"""Why input was refused, in a form that programs and people can both act on."""

from enum import StrEnum

_SHOWN_CHARACTERS = 60  # With the reason, it fits a terminal's line or two.


class Code(StrEnum):
    """Stable reasons for a rejection. Later releases may add codes, and never rename one."""

    MALFORMED = "malformed"
    UNKNOWN_FIELD = "unknown_field"
    MISSING_FIELD = "missing_field"
    INVALID_VALUE = "invalid_value"
    AMBIGUOUS = "ambiguous"
    TOO_LARGE = "too_large"
    NOT_A_NUMBER = "not_a_number"
    NOT_POSITIVE = "not_positive"
    TOO_MANY_DIGITS = "too_many_digits"
    INVALID_TICKER = "invalid_ticker"
    INVALID_CONTRACT = "invalid_contract"
    ZERO_WEIGHTS = "zero_weights"
    NEVER_PAYS = "never_pays"
    EXPIRED = "expired"
    DUPLICATE_ID = "duplicate_id"
    SUPERSEDED = "superseded"
    NOT_LISTED = "not_listed"
    OFF_LOT = "off_lot"
    OVER_LIMIT = "over_limit"
    INSUFFICIENT_COLLATERAL = "insufficient_collateral"
    SELF_CROSS = "self_cross"
    PROTECTION_TRIPPED = "protection_tripped"
    HALTED = "halted"
    UNKNOWN_ORDER = "unknown_order"
    ORDER_CLOSED = "order_closed"
    ORDER_HELD = "order_held"
    GONE = "gone"
    NOT_ALLOWED = "not_allowed"
    RATE_LIMITED = "rate_limited"
    BUSY = "busy"
    STORAGE_FULL = "storage_full"
    UNAVAILABLE = "unavailable"
    INTERNAL = "internal"


_RETRYABLE = frozenset({Code.ORDER_HELD, Code.RATE_LIMITED, Code.BUSY, Code.STORAGE_FULL, Code.UNAVAILABLE})


class Rejected(ValueError):
    """Input was refused. `field` names the part at fault, where there is one.

    Nothing changed, except that after `Code.UNAVAILABLE` the outcome is unknown.
    """

    def __init__(self, code: Code, field: str | None, reason: str) -> None:
        super().__init__(code, field, reason)
        self.code = code
        self.field = field
        self.reason = reason

    @property
    def retryable(self) -> bool:
        """Whether the same request, sent again unchanged, may succeed."""
        return self.code in _RETRYABLE

    def __str__(self) -> str:
        return self.reason


def quoted(value: object) -> str:
    """Show a user's text inside a message: short, and with no character that a terminal would obey."""
    text = str(value)
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[: _SHOWN_CHARACTERS + 1])
    return f'"{shown[:_SHOWN_CHARACTERS]}..."' if len(shown) > _SHOWN_CHARACTERS else f'"{shown}"'
