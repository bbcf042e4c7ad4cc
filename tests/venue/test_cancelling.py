import asyncio

import pytest


async def test_a_cancel_that_comes_with_the_reply_is_not_lost(exchange):
    connection = await exchange.raw()
    asking = asyncio.create_task(connection.request("combex.request.heartbeat", timeout=10))
    await asyncio.sleep(0)
    (reply,) = connection._resp_map.values()
    reply.add_done_callback(lambda _: asking.cancel())

    with pytest.raises(asyncio.CancelledError):
        await asking
