"""Joining the pages of a statement."""

from collections.abc import Awaitable, Callable

from msgspec.structs import replace

from combex.protocol.replies import Statement


async def whole_statement(page_after: Callable[[str | None], Awaitable[Statement]]) -> Statement:
    statement = await page_after(None)
    while statement.more:
        page = await page_after(statement.positions[-1].contract.id)
        statement = replace(page, positions=statement.positions + page.positions)
    return statement
