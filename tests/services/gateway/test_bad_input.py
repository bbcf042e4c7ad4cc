import json

import pytest

from tests.support.live import EXPIRY, call, ticker

NAME = ticker()
GOOD = {"client_order_id": "a", "contract": call(NAME, 100), "side": "buy", "quantity": "1", "price": "5"}


def order(**changes):
    return json.dumps({name: value for name, value in (GOOD | changes).items() if value is not None}).encode()


BAD = [
    (b"{not json", "malformed", None),
    (b"[]", "malformed", None),
    (b'{"client_order_id": "\xff\xfe"}', "malformed", None),
    (order(colour="red"), "unknown_field", "colour"),
    (order(price=None), "missing_field", "price"),
    (order(price="NaN"), "not_a_number", "price"),
    (order(price=5.5), "invalid_value", "price"),
    (order(price="0"), "not_positive", "price"),
    (order(quantity="-1"), "not_positive", "quantity"),
    (order(quantity="0.0000001"), "off_lot", "quantity"),
    (order(quantity="1000001"), "over_limit", "quantity"),
    (order(price="0.12345678901"), "too_many_digits", "price"),
    (order(price="1e999999999"), "too_many_digits", "price"),
    (order(side="hold"), "invalid_value", "side"),
    (order(client_order_id="two words"), "invalid_value", "client_order_id"),
    (order(client_order_id="line\n"), "invalid_value", "client_order_id"),
    (order(contract=call(f"{NAME} - {NAME}", 1)), "zero_weights", "underlying"),
    (order(contract=call(f"-{NAME}", 1)), "never_pays", "underlying"),
    (order(contract=call("A.>", 1)), "invalid_ticker", "underlying"),
    (order(contract=call("*", 1)), "invalid_ticker", "underlying"),
    (order(contract=call(NAME, -1)), "not_positive", "strike"),
    (order(contract=f"C({NAME}, 100, 2020-01-17)"), "expired", "expiry"),
    (order(contract=f"C({NAME}, 100)"), "missing_field", "expiry"),
    (order(contract="buy me a call"), "invalid_contract", "contract"),
    (order(time_in_force="fok", post_only=True), "invalid_value", "post_only"),
    (order(time_in_force="gtt"), "missing_field", "expire_time"),
    (order(time_in_force="gtt", expire_time="2020-01-01T00:00:00Z"), "expired", "expire_time"),
    (order(time_in_force="gtt", expire_time=f"{EXPIRY}T00:00:00"), "invalid_value", "expire_time"),
]


async def ask(connection, verb, payload=b""):
    return json.loads((await connection.request(f"combex.request.{verb}", payload, timeout=10)).data)


@pytest.fixture(scope="module")
async def trader(shared_exchange):
    yield await shared_exchange.raw()
    await shared_exchange.close_connections()


@pytest.mark.parametrize(("payload", "code", "field"), BAD)
async def test_a_bad_order_gets_its_code_and_field_and_leaves_the_book_alone(trader, payload, code, field):
    reply = await ask(trader, "place", payload)
    assert (reply["type"], reply["code"], reply["field"], reply["retryable"]) == (
        "rejected",
        code,
        field,
        False,
    )
    assert (await ask(trader, "orders"))["orders"] == []


async def test_a_bad_item_does_not_spoil_its_batch_and_no_service_has_stopped(shared_exchange, trader):
    items = [GOOD | {"type": "new", "price": "-1"}, GOOD | {"type": "new"}, {"type": "swap"}]
    results = (await ask(trader, "batch", json.dumps({"items": items}).encode()))["results"]

    assert [result.get("code") for result in results] == ["not_positive", None, "invalid_value"]
    assert [line for line in shared_exchange.logs() if line["level"] == "error"] == []
