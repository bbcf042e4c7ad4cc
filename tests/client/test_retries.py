"""Sequences of faults that a live exchange can't be made to give on cue, played from a script."""

import json
from types import SimpleNamespace

from combex import Client, NewOrder
from tests.support.expect import holdings, refusal
from tests.support.live import call


class Script:
    """Stands in for a NATS connection. The last reply is repeated."""

    is_connected, is_closed = True, False

    def __init__(self, *replies):
        self.requests = []
        self._replies = replies

    async def request(self, subject, payload, **_):
        reply = self._replies[min(len(self.requests), len(self._replies) - 1)]
        self.requests.append(json.loads(payload))
        return SimpleNamespace(data=json.dumps(reply).encode())


def rejected(code, retryable=True):
    return {"type": "rejected", "code": code, "field": None, "reason": code, "retryable": retryable}


def accepted(name):
    return {"type": "accepted", "order_id": f"A-{name}", "client_order_id": name}


def results(*each):
    return {"type": "batch_results", "results": each}


def items(names):
    return [NewOrder.of("buy", call("A", 1), quantity=1, price=1, client_order_id=name) for name in names]


async def test_only_the_items_that_met_a_passing_fault_are_sent_again():
    first = results(rejected("unavailable"), accepted("2"), rejected("halted", False), rejected("order_held"))
    script = Script(first, results(accepted("1"), rejected("busy")), results(accepted("4")))
    one, two, three, four = await Client(script, 30).batch(items("1234"))

    assert (one.order_id, two.order_id, three.code, four.order_id) == ("A-1", "A-2", "halted", "A-4")
    sent = ["".join(item["client_order_id"] for item in request["items"]) for request in script.requests]
    assert sent == ["1234", "14", "4"]


async def test_an_unanswered_order_stays_in_doubt_though_later_attempts_are_turned_away():
    single = Client(Script(rejected("unavailable"), rejected("rate_limited")), 0.1)
    assert (await refusal(single.place("buy", call("A", 1), quantity=1, price=1))).code == "unavailable"

    script = Script(results(accepted("1"), rejected("unavailable")), rejected("rate_limited"))
    kept, doubtful = await Client(script, 0.1).batch(items("12"))
    assert (kept.order_id, doubtful.code) == ("A-1", "unavailable")


async def test_a_statement_is_read_page_by_page_from_its_last_contract():
    def page(strike, more):
        position = {"contract": call("A", strike), "quantity": "1", "waiting_for": []}
        cash = dict.fromkeys(["cash", "premiums", "settlements"], "0")
        return {"type": "statement", **cash, "positions": [position], "more": more}

    script = Script(page(1, True), page(2, False))
    assert holdings(await Client(script, 30).positions()) == {call("A", 1): 1, call("A", 2): 1}
    assert script.requests == [{}, {"after": call("A", 1)}]
