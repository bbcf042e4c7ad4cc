"""A tag is stored in journals, and read by the other release during a rolling upgrade. None may change."""

from typing import get_args

import pytest

from combex.book.answers import Answer
from combex.book.commands import Command, PlaceOrder, ReplaceOrder
from combex.book.margin_messages import MarginMessage
from combex.book.messages import Message
from combex.book.state.events import Event
from combex_services.runtime.messaging.bus import Requests
from combex_services.runtime.solver.jobs import Job, QuotesSolved

RELEASED = {
    Event: """took_over order_changed refused matched held released delivered halt_changed checkpointed
        quoted auctioned protection_set protection_used protection_freed quotes_forgotten delisted
        margin_opened margin_closed caps_set pledge_moved positions_settled
        transfer_judged pledged book_enrolled enrolment_lapsed""",
    Answer: """rejected batch_results cancelled cancelled_all open_orders auction_results book_status
        resend quotes_set protected survey transferred custody_view book_collateral""",
    Command: """Enter Withdraw WithdrawAll ListOrders SetHalted CallAuction Describe
        SetQuotes Protect ResetProtection Delist Transfer DescribeCollateral""",
    PlaceOrder | ReplaceOrder: "Place Amend",
    Message | Requests: """Solved Failed CopyRequest Copy HoldRequest Granted Decision Applied Requests
        SelfTraded""",
    MarginMessage: """Roster RosterNoted RosterWanted Draw DrawAnswered Recall Recalled
        LedgerQuery OpeningHoldings FinalPrices""",
    Job | QuotesSolved: "AuctionJob QuoteJob Quoted",
}


@pytest.mark.parametrize(
    ("union", "tags"), RELEASED.items(), ids=[tags.split()[0] for tags in RELEASED.values()]
)
def test_every_released_tag_is_still_read(union, tags):
    assert set(tags.split()) <= {kind.__struct_config__.tag for kind in get_args(union)}
