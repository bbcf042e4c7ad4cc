"""Sequences of faults that a live exchange can't be made to give on cue, played from a script."""

import asyncio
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


async def test_an_order_is_not_sent_again_before_the_cancel_all_that_it_followed():
    class Recovering(Script):
        async def request(self, subject, payload, **_):
            self.requests.append(verb := subject.rpartition(".")[2])
            refused = self.requests.count(verb) <= {"cancel_all": 3, "place": 1}[verb]
            reply = accepted("1") if verb == "place" else {"type": "cancelled_all", "count": 0}
            return SimpleNamespace(data=json.dumps(rejected("rate_limited") if refused else reply).encode())

    script = Recovering()
    client = Client(script, 30)
    await asyncio.gather(client.cancel_all(), client.place("buy", call("A", 1), quantity=1, price=1))
    assert script.requests == ["cancel_all", "place", "cancel_all", "cancel_all", "cancel_all", "place"]


async def test_a_cancel_all_keeps_its_id_through_retries_and_drops_it_for_an_older_gateway():
    older = rejected("unknown_field", False) | {"field": "request_id"}
    script = Script(rejected("unavailable"), older, {"type": "cancelled_all", "count": 2})
    assert await Client(script, 30).cancel_all() == 2
    first, second, third = script.requests
    assert (first, third) == ({"request_id": second["request_id"]}, {})


async def test_a_statement_is_read_page_by_page_from_its_last_contract():
    def page(strike, more):
        position = {"contract": call("A", strike), "quantity": "1", "waiting_for": []}
        cash = dict.fromkeys(["cash", "premiums", "settlements"], "0")
        return {"type": "statement", **cash, "positions": [position], "more": more}

    script = Script(page(1, True), page(2, False))
    assert holdings(await Client(script, 30).positions()) == {call("A", 1): 1, call("A", 2): 1}
    assert script.requests == [{}, {"after": call("A", 1)}]
