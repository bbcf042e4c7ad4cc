"""Where the fuzzer starts. Most parsing is in regular expressions and in msgspec, which it can't see into."""

import json

_ORDER = {
    "client_order_id": "a",
    "contract": "C(A, 1, 2030-06-21)",
    "side": "buy",
    "quantity": "1",
    "price": "2.5",
}
_TIMED = _ORDER | {"time_in_force": "gtt", "expire_time": "2030-01-01T00:00:00.5+05:30"}
_REPLACEMENT = {"client_order_id": "b", "order_id": "BRK.B-2", "quantity": "1e3", "price": ".5"}
_MESSAGES = [
    _ORDER | {"time_in_force": "ioc", "cancel_on_disconnect": True},
    _TIMED,
    _REPLACEMENT,
    {"items": [_TIMED | {"type": "new"}, _REPLACEMENT | {"type": "replace"}]},
    {"expiry": "2030-06-21", "prices": {"A": "1"}},
    {"underlying": "A", "expiry": "2030-06-21", "page": 1},
    {"contract": "AAPL300621C00150000", "size": "2"},
    {"after": 5},
]

_SPREAD = {
    "denominator": 100,
    "blocks": [{"axes": [{"A": 100}], "legs": [[3, 1, -250], [-3, 1, -975], [2**62, -1, 2**31]]}],
    "tree": [-1],
    "leaves": [[1]],
}
_TREE = {
    "denominator": 1,
    "blocks": [
        {"axes": [{"A": 1, "B": 2}, {"C": 1}], "legs": [[1, 1, -1, -9], [0, 1, -1, -5]]},
        {"axes": [{"A": 1}], "legs": [[-1, 1, -4]]},
        {"axes": [{"B": 1}, {"C": 1}], "legs": [[-1, 2, -1, -8]]},
    ],
    "tree": [0, 1, -1, -1, -1],
    "leaves": [[1], [2**48, 2, 0], [3, 0, 3, 1, -3, 2, -3, 3, -6, 4, 3]],
}

SAMPLES = {
    "contract": [
        b"C(2 AAPL - MSFT, 50, 2030-06-21)",
        b"p(-0.5*BRK.B+1.000000001 a_1 - a_1, 0, 2030-06-21)",
        b"C(999999999999 A + 0.999999999 A, 1e-9, 9999-12-31)",
        b"P(X,99999.999,2099-12-31)",
        b"AAPL  300621C00150000",
    ],
    "message": [json.dumps(each).encode() for each in _MESSAGES],
    "certificate": [
        json.dumps({"parts": parts}, separators=(",", ":")).encode()
        for parts in ([], [_SPREAD], [_TREE], [_TREE, _SPREAD])
    ],
}

_WORDS = [
    *("e999", "e-999", "1e12", "0.0000000001", "999999999999", "NaN", "Infinity", "-0", " + ", " - ", "*"),
    *("\N{MINUS SIGN}", "\N{ARABIC-INDIC DIGIT ONE}", "\N{NO-BREAK SPACE}", "\N{KELVIN SIGN}", "\x1b[2J"),
    *("\\u0000", "\\ud800", "\\u001b", "\\n", "\\udb40\\udc01" * 30, "\U000e0001" * 30, "`", " - at `$."),
    *("null", "true", "[[[[[[[[", '{"type":', "1e400", "9" * 30, "0001-01-01", "9999-12-31"),
    *("T23:59:60", "-23:59", "+23:59", ".9999999", "baskets-"),
]
_CERTIFICATE_WORDS = [
    *(str(2**bits - less) for bits in (31, 48, 53, 62, 63, 64, 128) for less in (0, 1)),
    *("-", "-1,", "0,-1,", ",0", ".0", "[],", "[1,0],", "{},", '"A":1,', '"\\u0041":1,', '"tree":[-1],'),
]
WORDS_OF = {"contract": _WORDS, "message": _WORDS, "certificate": _CERTIFICATE_WORDS}
