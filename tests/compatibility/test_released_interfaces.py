"""The first release's protocol and command line may grow, and may lose nothing."""

import json
from pathlib import Path

from combex.protocol.asyncapi import document

PROSE = {"description", "summary", "title", "examples"}


def losses(old, new, place=""):
    """The places where `new` lacks or changes something of `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if place.endswith("/properties") or key not in {*PROSE, "required"}:
                yield from losses(value, new[key], f"{place}/{key}") if key in new else [f"{place}/{key}"]
    elif isinstance(old, list) and isinstance(new, list):
        yield from (f"{place}: {item}" for item in old if all(any(losses(item, other)) for other in new))
    elif old != new:
        yield f"{place}: {old} became {new}"


def schemas_under(api, node):
    """The names of the schemas that a part of the document leads to."""
    if isinstance(node, list):
        return {name for each in node for name in schemas_under(api, each)}
    if not isinstance(node, dict):
        return set()
    if "$ref" not in node:
        return schemas_under(api, list(node.values()))
    target, path = api, node["$ref"].split("/")[1:]
    for key in path:
        target = target[key]
    return schemas_under(api, target) | ({path[-1]} if "schemas" in path else set())


def released_api(released):
    return json.loads((released.path / "docs" / "asyncapi.json").read_text())


def required(api, name):
    return set(api["components"]["schemas"][name].get("required", ()))


def test_every_released_channel_operation_schema_and_property_is_still_there(released):
    assert list(losses(released_api(released), document())) == []


def test_no_request_requires_a_new_field(released):
    old, new = released_api(released), document()
    requests = schemas_under(
        old, [each["channel"] for each in old["operations"].values() if each["action"] == "send"]
    )
    assert {"NewOrder", "Replacement", "SettleRequest"} <= requests
    assert {name: more for name in requests if (more := required(new, name) - required(old, name))} == {}


def test_every_field_that_a_reply_or_record_always_had_is_still_promised(released):
    old, new = released_api(released), document()
    operations = old["operations"].values()
    replies = schemas_under(old, [each.get("reply", each["channel"]) for each in operations])
    assert {"Accepted", "Leg", "Rejection"} <= replies
    assert {name: less for name in replies if (less := required(old, name) - required(new, name))} == {}


async def commands(tree):
    listed = json.loads(await tree.run("list_commands.py"))
    assert Path(listed["source"]).is_relative_to(tree.path)
    return listed["commands"]


def required_parameters(command):
    return {name for name, parameter in command.items() if parameter["required"]}


async def test_every_released_command_and_flag_is_still_there_with_its_default(released, today):
    old, new = await commands(released), await commands(today)
    assert "--keep-days" in required_parameters(old["combex admin trim"])
    assert list(losses(old, new)) == []
    for name, command in old.items():
        assert required_parameters(new[name]) <= required_parameters(command), name
