"""What a release offers: its names, their arguments, and the fields of its results.

To record a release, run `python tests/support/surface.py > tests/released/COMMIT/names.json`.
"""

import argparse
import ast
import contextlib
import dataclasses
import inspect
import json
import pkgutil
import re
import typing
from importlib import import_module
from importlib.util import find_spec, resolve_name
from unittest import mock

import trackkit as tk
from trackkit_lab import pictures, worked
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
    for package in (pictures, worked):
        for info in pkgutil.iter_modules(package.__path__):
            module = import_module(f"{package.__name__}.{info.name}")
            if package is worked:  # `lab.pieces` and `lab.Kit` take these by keyword
                names[module.__name__] = own_functions(module)
            else:  # an instructor's copy carries this module, and so needs what it imports
                add_used(names, inspect.getsource(module), package.__name__)
    for path in lessons.find():
        cells = [cell.source for cell in lessons.read(path).cells if cell.cell_type == "code"]
        add_used(names, "\n".join(cells))
    return names


def own_functions(module):
    is_own = lambda thing: getattr(thing, "__module__", None) == module.__name__
    return [name for name, thing in vars(module).items() if is_own(thing) and name[0] != "_"]


def add_used(names, code, package=None):
    """Add the project's names that some code imports, or reads from a module that it imports."""
    nodes = list(ast.walk(ast.parse(code)))
    modules = {}
    used = []
    for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
        module = resolve_name("." * node.level + (node.module or ""), package)
        for alias in node.names if module.startswith("trackkit") and node.level != 1 else []:
            if hasattr(import_module(module), "__path__") and find_spec(f"{module}.{alias.name}"):
                modules[alias.asname or alias.name] = f"{module}.{alias.name}"
            else:
                used.append((module, alias.name))
    for node in (node for node in nodes if isinstance(node, ast.Attribute)):
        module = modules.get(getattr(node.value, "id", None))
        if module and hasattr(import_module(module), node.attr):
            used.append((module, node.attr))
    for module, name in used:
        names[module] = list(dict.fromkeys([*names.get(module, []), name]))


if __name__ == "__main__":
    rows = [
        f'"{module}:{name}": {json.dumps(describe(getattr(import_module(module), name)))}'
        for module, names in public_names().items()
        for name in names
    ]
    print("{" + ",\n".join([f'"commands": {json.dumps(options())}', *rows]) + "}")
