"""What a release offers: its names, their arguments, and the fields of its results.

To record a release, run `python tests/support/surface.py > tests/released/COMMIT/names.json`.
"""

import argparse
import contextlib
import dataclasses
import inspect
import json
import pkgutil
import re
import typing
from importlib import import_module
from unittest import mock

import trackkit as tk
from trackkit_lab import pictures
from trackkit_lab.course import command, lessons


def arguments(function):
    """For each argument, its name, its kind and its default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    plain = lambda value: re.sub(r" at 0x\w+", "", repr(value))
    return [
        [p.name, p.kind.name, None if p.default is p.empty else plain(p.default)]
        for p in parameters
        if not p.name.startswith("_")
    ]


def members(cls):
    """The public fields, properties and methods of a class, with each method's arguments."""
    names = {name for base in cls.__mro__ for name in getattr(base, "__annotations__", {})}
    names |= set(dir(cls)) - set(dir(tuple))
    return {
        name: arguments(member) if inspect.isroutine(member := getattr(cls, name, None)) else []
        for name in sorted(names)
        if not name.startswith("_")
    }


def results(function, seen=()):
    """The members of the project's classes that a call or a field gives, by their annotations."""
    return _fields(_types(function).get("return"), seen)


def _types(thing):
    try:
        return typing.get_type_hints(thing)
    except (TypeError, NameError):
        return {}


def _fields(cls, seen):
    own = inspect.isclass(cls) and cls.__module__.startswith("trackkit")
    if not own or cls in seen or len(seen) > 1:
        return {}
    found = members(cls)
    kinds = _types(cls) if dataclasses.is_dataclass(cls) else {}
    for name in list(found):
        member = getattr(cls, name, None)
        inner = getattr(member, "fget", None) or getattr(member, "func", member)
        deeper = _fields(kinds.get(name), (*seen, cls)) or results(inner, (*seen, cls))
        found |= {f"{name}.{field}": value for field, value in deeper.items()}
    return found


def describe(thing):
    """The arguments of a public name, under "", and those of its members or its result's."""
    if inspect.isclass(thing):
        return {"": arguments(thing), **_fields(thing, ())}
    return {"": arguments(thing), **results(thing)} if callable(thing) else {"": []}


def options():
    """The arguments and flags of each command."""
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse:
        parse.side_effect = InterruptedError
        with contextlib.suppress(InterruptedError):
            command.main(["--help"])
    commands = parse.call_args.args[0]._subparsers._group_actions[0].choices
    return {
        name: [flag for a in sub._actions for flag in a.option_strings or [a.dest]]
        for name, sub in commands.items()
    }


def public_names():
    """Each module with its promised names, as docs/conventions.md lists them."""
    listed = ["trackkit", "trackkit_lab", *(f"trackkit.{name}" for name in tk._SUBJECTS)]
    names = {module: import_module(module).__all__ for module in listed}
    for module in ("trackkit.physics", "trackkit_lab.style"):
        names[module] = [
            name for name in vars(import_module(module)) if re.match("[A-Z]+$|[A-Z]+_", name)
        ]
    names |= {"trackkit_lab.upload": ["Upload"], "trackkit.core.loop": ["sweep"]}
    code = "\n".join(c.source for path in lessons.find() for c in lessons.read(path).cells)
    for info in pkgutil.iter_modules(pictures.__path__):
        module = import_module(f"trackkit_lab.pictures.{info.name}")
        used = [name for name in vars(module) if re.search(rf"\bpictures\.{name}\b", code)]
        names[module.__name__] = used
    return names


if __name__ == "__main__":
    rows = [
        f'"{module}:{name}": {json.dumps(describe(getattr(import_module(module), name)))}'
        for module, names in public_names().items()
        for name in names
    ]
    print("{" + ",\n".join([f'"commands": {json.dumps(options())}', *rows]) + "}")
