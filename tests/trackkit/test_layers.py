"""A subject takes from the core, or from the public names of another subject."""

import ast
from importlib import import_module
from importlib.util import resolve_name

from oracles import ROOT

import trackkit as tk


def test_the_core_imports_nothing_outside_itself():
    for path in ROOT.glob("trackkit/core/**/*.py"):
        package = ".".join(path.relative_to(ROOT).parent.parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                if source.startswith("trackkit"):
                    assert source.startswith("trackkit.core"), path


def test_no_subject_imports_the_internals_of_another():
    found = set()
    for path in ROOT.glob("trackkit/*/*.py"):
        own = path.parent.name
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not isinstance(node, ast.ImportFrom):
                continue
            source = resolve_name("." * node.level + (node.module or ""), f"trackkit.{own}")
            package, subject, *_ = *source.split("."), None
            if package == "trackkit" and subject in {*tk._SUBJECTS, "files"} - {own}:
                public = getattr(import_module(source), "__all__", ())
                if any(alias.name not in public for alias in node.names):
                    found.add((own, source))
    assert found == set()
