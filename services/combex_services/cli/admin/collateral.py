"""`combex admin deposit`, `withdraw` and `collateral`."""

from typing import Annotated

import typer

from combex.book.answers import Transferred
from combex.client import Operator
from combex.market.amounts import plain
from combex.protocol.replies import ShortAccounts
from combex_services.cli.login import connected
from combex_services.cli.options import Json
from combex_services.cli.output.messages import show_collateral, show_message, show_result
from combex_services.cli.output.terminal import show, show_table
from combex_services.cli.slips import warn_of_account

Name = Annotated[str, typer.Argument(metavar="NAME", help="The trader's account.")]
Amount = Annotated[str, typer.Argument(metavar="AMOUNT", help="In the currency of prices.")]
Reference = Annotated[
    str | None,
    typer.Option(
        metavar="ID", help="Your own id, such as the bank's, which makes the command safe to repeat."
    ),
]


@connected
async def deposit(
    operator: Operator, name: Name, amount: Amount, reference: Reference = None, as_json: Json = False
) -> None:
    """Record that a trader's money has come in."""
    await warn_of_account(operator, name, only_if_near=True)  # A new trader's first deposit is no slip.
    _show_transfer(await operator.deposit(name, amount, reference=reference), as_json)


@connected
async def withdraw(
    operator: Operator, name: Name, amount: Amount, reference: Reference = None, as_json: Json = False
) -> None:
    """Take an amount off a trader's balance, if it is free. Pay it out only once this has succeeded."""
    await warn_of_account(operator, name)
    _show_transfer(await operator.withdraw(name, amount, reference=reference), as_json)


@connected
async def collateral(
    operator: Operator,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Default: all that are short.")] = None,
    as_json: Json = False,
) -> None:
    """Show an account's balance and requirements, or list the accounts that are short."""
    if name is not None:
        show_collateral(await operator.collateral(name), as_json)
        await warn_of_account(operator, name)
        return
    found = [await operator.collateral(account) for account in await operator.short_accounts()]
    short = [each for each in found if each.shortfall or each.unlimited]
    if as_json:
        show_message(ShortAccounts([each.account for each in short]))
    elif short:
        rows = [(each.account, each.balance, each.shortfall, " ".join(each.unlimited)) for each in short]
        show_table(["Account", "Balance", "Shortfall", "No limit in"], rows)
    else:
        show("No account is short of collateral.")


def _show_transfer(done: Transferred, as_json: bool) -> None:
    what = f"{'deposit' if done.amount > 0 else 'withdrawal'} of {plain(abs(done.amount))}"
    text = f"Recorded a {what} for {done.account}, with the reference {done.reference}."
    show_result(done, as_json, text)
