"""Describes all that a program can rely on, as sections of named entries with their facts.

README.md tells how to write a release's snapshot with it.
"""

import ast
import asyncio
import dataclasses
import importlib.util
import inspect
import json
import logging
import re
import sys
import typing
from pathlib import Path

import click
import msgspec
import msgspec.inspect as types
from released import answers
from released.outside import Home

import streamrec
from streamrec import events
from streamrec.cli.program import program

MODULES = [
    "streamrec",
    "streamrec.errors",
    "streamrec.events",
    "streamrec.manifest",
    "streamrec.hmm.emissions",
    "streamrec.hmm.model",
    "streamrec.hmm.topology",
    "streamrec.training.options",
    "streamrec.training.phones",
    "streamrec.training.words",
]
PROTOCOLS = ["__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__", "__next__"]
LIMITS = ["ge", "gt", "le", "lt", "min_length", "max_length", "pattern", "multiple_of"]


def _facts(**facts):
    return {name: fact for name, fact in facts.items() if fact is not None and fact is not False}


def _plain(value):
    """A default as JSON. No class is named, since internal ones may be renamed."""
    if isinstance(value, msgspec.Struct):
        return {name: _plain(getattr(value, name)) for name in value.__struct_fields__}
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, slice | Path):
        return str(value)
    return value if isinstance(value, str | int | float | None) else "<object>"


def commands(command=program, name="streamrec", parent=None):
    context = click.Context(command, parent, **command.context_settings)
    found, place = {name: {}}, 0
    for parameter in command.get_params(context):
        info = parameter.to_info_dict()
        is_switch = info.get("is_flag") or info.get("count")
        default = info["default"]
        facts = _facts(
            takes=not is_switch and _click_type(info["type"]),
            values=parameter.nargs not in (1, -1) and parameter.nargs,
            multiple=parameter.multiple or parameter.nargs == -1,
            required=parameter.required,
        )
        # Versions of click differ in whether a plain switch starts as None or as False.
        if default is not None and (default or not is_switch or parameter.secondary_opts):
            facts["default"] = _plain(default)
        if isinstance(parameter, click.Argument):
            place += 1
            found[f"{name} <{place}>"] = {"name": parameter.human_readable_name} | facts
        else:
            found |= {f"{name} {flag}": facts for flag in parameter.opts + parameter.secondary_opts}
    if isinstance(command, click.Group):
        for each in command.list_commands(context):
            found |= commands(command.get_command(context, each), f"{name} {each}", context)
    return found


def _click_type(info):
    kind = {"Int": "int", "Float": "float"}.get(info["param_type"].removesuffix("Range"), "str")
    limits = {
        "gt" if info.get("min_open") else "ge": info.get("min"),
        "lt" if info.get("max_open") else "le": info.get("max"),
        "choices": list(info["choices"]) if "choices" in info else None,
        "exact_case": info.get("case_sensitive"),
        "exists": info.get("exists"),
    }
    return {kind: _facts(**limits)}


def _type(kind):
    """Each kind of value that a type allows, with its limits."""
    match kind:
        case types.Metadata():
            return _type(kind.type)
        case types.UnionType():
            return {name: limits for each in kind.types for name, limits in _type(each).items()}
        case types.LiteralType():
            return {type(kind.values[0]).__name__: {"choices": list(kind.values)}}
        case types.StructType():
            return {"table": {}}
        case types.CustomType():
            return {"path" if kind.cls is Path else "object": {}}
    limits = _facts(**{name: getattr(kind, name, None) for name in LIMITS})
    if isinstance(kind, types.CollectionType):
        return {"list": limits | {"of": _type(kind.item_type)}}
    if isinstance(kind, types.DictType):
        return {"table": limits | {"of": _type(kind.value_type)}}
    return {type(kind).__name__.removesuffix("Type").lower(): limits}


def _tables_in(kind):
    if isinstance(kind, types.StructType):
        return [kind]
    inner = [getattr(kind, name, None) for name in ("type", "item_type")]
    return [t for each in [*inner, *getattr(kind, "types", ())] if each for t in _tables_in(each)]


def _fields(table, prefix, role):
    found = {}
    for field in table.fields:
        name, facts = f"{prefix} {field.encode_name}", {role: _type(field.type)}
        if field.required:
            facts["required"] = True
        else:
            default = field.default_factory() if callable(field.default_factory) else field.default
            if not isinstance(default, msgspec.Struct):  # its fields have entries of their own
                facts["default"] = _plain(default)
        found[name] = facts
        for inner in _tables_in(field.type):
            found |= _fields(inner, name, role)
    return found


def settings():
    return {"config": {}} | _fields(types.type_info(streamrec.Config), "config", "takes")


def plugins():
    """No command shows a plugin's defaults, so they are read from its `run` function."""
    package, found = Path(streamrec.__file__).parent, {}
    for file in sorted([*package.parent.glob("plugins/*.py"), *package.glob("**/plugins/*.py")]):
        spec = importlib.util.spec_from_file_location(f"bundled_{file.stem}", file)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        if not hasattr(module, "run"):
            continue
        hints = typing.get_type_hints(module.run, include_extras=True)
        options = [
            (p.name, hints[p.name], msgspec.NODEFAULT if p.default is p.empty else p.default)
            for p in list(inspect.signature(module.run).parameters.values())[1:]
        ]
        table = types.type_info(msgspec.defstruct("Options", options, kw_only=True))
        found[file.stem] = _facts(has=sorted(getattr(module, "TYPES", events.TYPES)))
        found |= _fields(table, file.stem, "takes")
    return found


def event_types():
    found = {}
    for name, kind in events.TYPES.items():
        found |= {name: {}} | _fields(types.type_info(kind), name, "gives")
    return found


def _defined_in(module):
    if module is streamrec:
        return streamrec.__all__
    names = []
    for node in ast.parse(inspect.getsource(module)).body:
        targets = getattr(node, "targets", [getattr(node, "target", node)])
        names += [getattr(target, "id", None) or getattr(node, "name", "_") for target in targets]
    public = [name for name in names if not name.startswith("_")]
    return [name for name in public if not isinstance(getattr(module, name), logging.Logger)]


def imports(names=None):
    """Given a release's names, it finds them wherever they are defined now."""
    if names is None:
        modules = map(importlib.import_module, MODULES)
        names = [f"{each.__name__}.{name}" for each in modules for name in _defined_in(each)]
    things = {}
    for name in names:
        module, _, attribute = name.rpartition(".")
        if hasattr(module := importlib.import_module(module), attribute):
            things[name] = getattr(module, attribute)
    classes = {name: each for name, each in things.items() if inspect.isclass(each)}
    found = {}
    for name, thing in things.items():
        if name in classes:
            bases = classes | {"Exception": Exception}
            found[name] = {
                "has": [n for n, b in bases.items() if b is not thing and issubclass(thing, b)]
            }
            found |= _class(thing, name)
        elif inspect.isroutine(thing):
            found[name] = _signature(thing)
        else:  # a number is a limit or a tuning, and may move
            found[name] = _facts(value=isinstance(thing, str) and thing)
    return found | _subscriptions()


def _subscriptions():
    """The methods of what `subscribe` and `subscribe_async` return, whose classes are internal."""
    with Home() as home, streamrec.subscribe(endpoint=home.endpoint) as plain:
        asynchronous = streamrec.subscribe_async(endpoint=home.endpoint)
        asyncio.run(asynchronous.aclose())
    methods = {
        plain: ("poll", "close", "__enter__", "__exit__", "__iter__", "__next__"),
        asynchronous: ("aclose", "__aenter__", "__aexit__", "__aiter__", "__anext__"),
    }
    return {
        f"subscription {name}": _signature(getattr(subscription, name))
        for subscription, names in methods.items()
        for name in names
        if hasattr(subscription, name)
    }


def _class(kind, prefix):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("streamrec")]
    found = {} if issubclass(kind, Exception) else {f"{prefix} ()": _signature(kind)}
    attributes = [*getattr(kind, "__struct_fields__", ())]
    attributes += (
        [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for base in ours:
        if not issubclass(kind, msgspec.Struct):
            attributes += re.findall(r"self\.([a-z]\w*)(?=[^=(\n]* = )", inspect.getsource(base))
        for name in vars(base):
            if (name.startswith("_") and name not in PROTOCOLS) or name in attributes:
                continue
            member = getattr(kind, name)
            if inspect.isroutine(member) and callable(member):
                found[f"{prefix} {name}"] = _signature(member)
            elif isinstance(member, int | str):
                found[f"{prefix} {name}"] = {"value": member}
            else:
                attributes.append(name)
    # A field may become a property, and a property a field.
    found[f"{prefix} attributes"] = {"has": sorted(set(attributes))}
    return found


def _signature(function):
    """Each parameter is its name, marked with its kind, and then its default if it has one."""
    marks = {"POSITIONAL_ONLY": "/", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    positional, keywords = [], {}
    for each in inspect.signature(function).parameters.values():
        default = [] if each.default is each.empty else [_plain(each.default)]
        if function is streamrec.Config and isinstance(each.default, msgspec.Struct):
            default = [{}]  # the section on settings has them
        if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD):
            keywords["**" if each.kind is each.VAR_KEYWORD else each.name] = default
        elif each.name != "self":
            name = marks.get(each.kind.name, each.name)
            positional.append([name, *default])
    return {"positional": positional, "keywords": keywords}


SECTIONS = [commands, settings, plugins, event_types, imports, *answers.SECTIONS]


def snapshot():
    """JSON with a line for each entry."""
    sections = []
    for describe in SECTIONS:
        lines = (f"{json.dumps(key)}: {json.dumps(facts)}" for key, facts in describe().items())
        sections.append(f'"{describe.__name__}": {{\n ' + ",\n ".join(lines) + "\n}")
    return "{\n" + ",\n".join(sections) + "\n}"


if __name__ == "__main__":
    print(snapshot())
