"""A tag is stored in journals, and read by the other release during a rolling upgrade. None may change."""

from typing import get_args

import pytest

from combex.book.answers import Answer
from combex.book.commands import Command, PlaceOrder, ReplaceOrder
from combex.book.messages import Message
from combex.book.state.events import Event
from combex_services.runtime.messaging.bus import Requests
from combex_services.runtime.solver.jobs import Job, QuotesSolved

RELEASED = {
    Event: "took_over order_changed refused matched held released delivered halt_changed checkpointed",
    Answer: "rejected batch_results cancelled cancelled_all open_orders auction_results book_status",
    Command: "Enter Withdraw WithdrawAll ListOrders SetHalted CallAuction Describe",
    PlaceOrder | ReplaceOrder: "Place Amend",
    Message | Requests: "Solved Failed CopyRequest Copy HoldRequest Granted Decision Applied Requests",
    Job | QuotesSolved: "AuctionJob QuoteJob Quoted",
}


@pytest.mark.parametrize(("union", "tags"), RELEASED.items(), ids=list(RELEASED.values()))
def test_every_released_tag_is_still_read(union, tags):
    assert set(tags.split()) <= {kind.__struct_config__.tag for kind in get_args(union)}
