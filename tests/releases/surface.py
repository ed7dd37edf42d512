"""Prints as JSON all that a program can rely on in the pif of the current folder. It runs on every release.

CONTRIBUTING.md says how to keep this as the sample of a new release.
"""

import importlib
import inspect
import json
import pkgutil
import re
import sys
import typing
from enum import EnumType
from pathlib import Path

TOWN = Path(__file__).with_name("samples") / "town.osm"


def commands(group, words=()):
    yield " ".join(("pif", *words)), group
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, (*words, name))


def choices_of(hint):
    if isinstance(hint, EnumType):
        return [each.value for each in hint]
    if typing.get_origin(hint) is typing.Literal:
        return list(typing.get_args(hint))
    return [choice for inner in typing.get_args(hint) for choice in choices_of(inner)]


def parameters_of(command):
    """Options are listed under each of their flags, and arguments under their places."""
    found, arguments = {}, [each for each in command.params if each.param_type_name == "argument"]
    hints = typing.get_type_hints(command.callback) if command.params else {}
    for each in command.params:
        is_argument = each in arguments
        facts = {
            "default": each.default,
            "required": each.required,
            "is_flag": getattr(each, "is_flag", False),
            "takes_many": each.multiple or each.nargs == -1,
            "choices": choices_of(hints[each.name]),
            "least": each.min,
            "most": each.max,
            # The first long flag also names the variable and the key in the settings file.
            "setting": None if is_argument else next(flag for flag in each.opts if flag.startswith("--")),
        }
        names = [f"argument {arguments.index(each) + 1}"] if is_argument else each.opts + each.secondary_opts
        found |= dict.fromkeys(names, facts)
    return found


def signature_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        each.name: {
            "place": place if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD) else each.kind.name,
            "default": None if each.default is each.empty else repr(each.default),
        }
        for place, each in enumerate(parameters)
    }


def python_names():
    """Returns the signature of each public function, class and method. An attribute has an empty one."""
    found = {}
    for module_name in ("pif_engine", "streams.faust_topics"):
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError:
            continue
        for name in module.__all__:
            value, path = getattr(module, name), f"{module_name}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            # Users are given a Match, and never make one.
            found[path] = {} if is_error or name == "Match" else signature_of(value)
            if inspect.isclass(value) and module_name == "pif_engine":
                members = {key: each for key, each in vars(value).items() if not key.startswith("_")}
                for key, member in members.items():
                    found[f"{path}.{key}"] = signature_of(member) if inspect.isfunction(member) else {}
    return found


def metrics():
    """Returns the type and the labels of each metric."""
    import streams
    from streams.runtime.metrics import REGISTRY

    for module in pkgutil.walk_packages(streams.__path__, "streams."):
        if module.name != "streams.__main__":
            importlib.import_module(module.name)
    (monitoring,) = [module for name, module in sys.modules.items() if re.fullmatch(r"streams\..*monitoring", name)]
    return {
        family.name: {"type": family.type, "labels": list(getattr(collector, "_labelnames", ()))}
        for collector in (*REGISTRY._collector_to_names, monitoring.Status(1))
        for family in collector.collect()
        if family.name.startswith("pif_")
    }


def surface():
    import typer.main

    from pif_engine import load_map
    from streams.cli import app

    try:
        from streams.kafka.schemas import schema_text
    except ModuleNotFoundError:
        from streams.schemas import schema_text

    schemas = {}
    for name in ("fixes", "online", "smoothed", "rejected", "travel-times", "corridors"):
        try:
            schemas[name] = schema_text(name)
        except FileNotFoundError:
            continue
    network = load_map(TOWN, cache=False)
    found = {
        "commands": {name: parameters_of(each) for name, each in commands(typer.main.get_command(app))},
        "python": python_names(),
        "metrics": metrics(),
        "schemas": schemas,
        "link_ids": sorted({network.link_id(link) for link in range(len(network.graph.links))}),
    }
    return json.loads(json.dumps(found, default=str))


def as_lines(value, depth=3):
    """Gives each flag or name one line, so that a sample is short and can be compared with another."""
    if not (depth and isinstance(value, dict) and value):
        return json.dumps(value)
    return "{\n" + ",\n".join(f"{json.dumps(key)}: {as_lines(each, depth - 1)}" for key, each in value.items()) + "}"


if __name__ == "__main__":
    sys.path[0] = ""
    print(as_lines(surface()))
