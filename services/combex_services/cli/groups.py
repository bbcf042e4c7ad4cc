"""Groups of options that several commands share, which typer has no notion of."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from inspect import Parameter
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each parameter that is a dataclass, and hand the command the dataclass."""
    parameters = inspect.signature(command).parameters.values()
    groups = {p.name: p.annotation for p in parameters if dataclasses.is_dataclass(p.annotation)}

    def start(**values: Any) -> None:
        command(**{name: take_group(group, values) for name, group in groups.items()}, **values)

    own = [parameter for parameter in parameters if parameter.name not in groups]
    return as_command(start, command, own, *groups.values())


def take_group(group: Any, values: dict[str, Any]) -> Any:
    return group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})


def as_command(
    start: Callable[..., None], like: Callable[..., Any], own: Sequence[Parameter], *groups: Any
) -> Callable[..., None]:
    """Give `start` the name and help of `like`, and a signature of its own options and the groups'."""
    shared = [option for group in groups for option in inspect.signature(group).parameters.values()]
    start.__name__, start.__doc__ = like.__name__, like.__doc__
    start.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *shared)}
    listed = sorted([*shared, *own], key=lambda option: option.kind)  # Own keyword-only options come last.
    start.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    return start
