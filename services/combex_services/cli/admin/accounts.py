"""`combex admin account`: issuing and revoking credentials."""

import asyncio
from typing import Annotated

import typer

from combex.protocol.endpoints import Role
from combex_services.cli.output.terminal import show, show_table
from combex_services.cli.run.up import DEFAULT_DATA, Data

accounts = typer.Typer(help="Issue and revoke credentials.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The account's name.")]


@accounts.command()
def add(
    name: Name,
    role: Annotated[Role, typer.Option(help="What the account may do.")] = Role.TRADER,
    data: Data = DEFAULT_DATA,
) -> None:
    """Create an account, and print the path of its credentials file once it works."""
    from combex_services.local.admission import admit
    from combex_services.local.folder import DataFolder

    show(str(asyncio.run(admit(DataFolder(data), name, role))))


@accounts.command()
def remove(name: Name, data: Data = DEFAULT_DATA) -> None:
    """Revoke an account's credentials and drop its connections. Its orders and positions stay."""
    from combex_services.local.admission import expel
    from combex_services.local.folder import DataFolder

    asyncio.run(expel(DataFolder(data), name))
    show(f"{name} can no longer connect.")


@accounts.command("list")
def list_accounts(data: Data = DEFAULT_DATA) -> None:
    """List the accounts and their roles."""
    from combex_services.local.folder import DataFolder

    users = DataFolder(data).registry.read().users
    show_table(["Account", "Role"], [(name, user.role) for name, user in sorted(users.items())])
