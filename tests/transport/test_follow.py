from contextlib import aclosing
from types import SimpleNamespace
from unittest.mock import AsyncMock

from combex.transport.follow import follow


async def test_a_page_that_starts_too_early_repeats_no_record():
    pages = iter([[1, 2, 3], [2, 3, 4], [1, 2], [5]])

    async def fetch(after):
        return [SimpleNamespace(sequence=number) for number in next(pages)]

    heard = []
    async with aclosing(follow(AsyncMock(), "feed", list, fetch, 0, 0.01)) as runs:
        async for run in runs:
            heard += [record.sequence for record in run]
            if 5 in heard:
                break
    assert heard == [1, 2, 3, 4, 5]
