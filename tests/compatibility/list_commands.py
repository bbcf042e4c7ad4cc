"""Prints every command of `combex` with its parameters, as JSON. It runs on any release."""

import json
from enum import EnumType
from typing import get_args

import typer

from combex_services import cli


def choices(kind):
    if isinstance(kind, EnumType):
        return [member.value for member in kind]
    return [kind] if isinstance(kind, str) else [each for part in get_args(kind) for each in choices(part)]


def describe(command, path):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    parameters = {f"argument {place}": each for place, each in enumerate(arguments, 1)} | {
        flag: each
        for each in command.params
        if each.param_type_name == "option"
        for flag in (*each.opts, *each.secondary_opts)
    }
    found = {
        path: {
            name: {
                "required": each.required,
                "default": repr(getattr(each.default, "value", each.default)),
                "variable": each.envvar,
                "choices": choices(each.type_descriptor.annotation),
            }
            for name, each in parameters.items()
        }
    }
    for name in list(getattr(command, "commands", {})):
        child = command.resolve_command(typer.Context(command), [name])[1]  # That loads it.
        found |= describe(child, f"{path} {name}")
    return found


print(json.dumps({"source": cli.__file__, "commands": describe(typer.main.get_command(cli.app), "combex")}))
