"""What the browser's Python runs for an answer, tried here in the tests' own Python."""

import html
import json
import sys

import pytest

from trackkit_lab import registry
from trackkit_lab.kernel import browser, names, packages

DOUBLE = """def _double(x):
    return 2 * x
one = lab.Exercise("Double", reference=_double, inputs=[(1.0,), (3.0,)],
                   mistakes={"that is the square.": lambda x: x * x})"""
FOURFOLD = 'two = lab.Exercise("Fourfold", reference=lambda x: 2 * _double(x), inputs=[(3.0,)])'
CELLS = [
    ("", "plain", "import trackkit_lab as lab"),
    ("", "plain", "import no_such_pictures as pictures"),
    ("", "plain", "import types\nworked = types.SimpleNamespace(double=lambda x: x + x)"),
    ("", "plain", "runs = []\nscale = 2\npictures.show(scale)\nax = pictures.show()\nshift = 0"),
    ("", "plain", "unused = 1\nraise SystemExit(runs.append('unused'))"),
    ("", "check", DOUBLE, ["one"]),
    ("", "plain", "kit = lab.Kit(worked, double=one)", [], True),
    ("a", "answer", "def double(x):\n    raise NotImplementedError\none.check(double)", ["one"]),
    ("", "check", FOURFOLD, ["two"]),
    ("b", "answer", "two.check(None)", ["two"]),
]
RIGHT = "def double(x):\n    return scale * x + shift\none.check(double)"
WITH_KIT = "two.check(lambda x: kit.double(kit.double(x)))"


@pytest.fixture
def ask(monkeypatch):
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    for name, empty in {"exercises": {}, "pieces": {}, "running_cell": ""}.items():
        monkeypatch.setattr(registry, name, empty)
    monkeypatch.setattr(registry, "shell", lambda: None)
    session = browser.Session(json.dumps([browser.Cell(*cell)._asdict() for cell in CELLS]))

    def ask(cell, absent=(), **sources):
        request = {"cell": cell, "sources": sources, "absent": absent}
        reply = json.loads(session.reply(json.dumps(request)))
        return reply | {"said": html.unescape(json.dumps(reply, ensure_ascii=False))}

    return ask


def test_only_the_needed_cells_run_and_their_drawing_may_fail(ask):
    reply = ask("a", a=f"print(runs)\n{RIGHT}")
    assert reply["kind"] == "good" and reply["outputs"][0] == {"text": "[]\n"}
    assert "This needs no_such_pictures" in ask("a", a=f"ax.plot()\n{RIGHT}")["unable"]


def test_a_mistake_is_named_and_pythons_slips_get_their_hints(ask):
    assert "that is the square." in ask("a", a=RIGHT.replace("scale", "x"))["said"]
    assert "a power is written `**`" in ask("a", a=RIGHT.replace("* x", "^ int(x)"))["said"]


def test_a_later_answer_gets_the_readers_piece_only_while_that_passes(ask):
    assert "ran with the worked double." in ask("b", b=WITH_KIT)["said"]
    reply = ask("b", a=RIGHT, b=WITH_KIT)
    assert reply["kind"] == "good" and "ran with your double." in reply["said"]
    for broken in (RIGHT.replace("scale", "3"), f"1 / 0\n{RIGHT}", "def ("):
        assert "ran with the worked double." in ask("b", a=broken, b=WITH_KIT)["said"]


@pytest.mark.parametrize(
    ("code", "kind", "words"),
    [
        ("x = 1\ndef double(x)", "bad", "in line 2: def double(x)"),
        (f"{RIGHT}\n1 / 0", "bad", "in line 4: 1 / 0"),
        ("raise SystemExit", "bad", "SystemExit"),
        ("one.check(_double)", "bad", "'_double' is not defined"),
        ("import no_such_module", "bad", "The book's Python has no no_such_module."),
        ("double = 2", "open", "did not call its check"),
        ("for k in range(10**5):\n    print(k)", "open", "The rest of what was printed"),
    ],
)
def test_a_pass_does_not_outlive_its_code(ask, code, kind, words):
    assert ask("a", a=RIGHT)["kind"] == "good"
    reply = ask("a", a=code)
    assert reply["kind"] == kind and words in reply["said"] and len(reply["said"]) < 30_000


def test_a_package_is_asked_for_and_its_absence_is_no_verdict(ask, monkeypatch):
    monkeypatch.setitem(packages._ON_DEMAND, "heavy_package", "Heavy")
    code = RIGHT.replace("    return", "    import heavy_package.special\n    return")
    assert ask("a", a=code)["wanted"] == "heavy_package"
    assert "This needs Heavy" in ask("a", ["heavy_package"], a=code)["unable"]


@pytest.mark.parametrize(
    ("code", "takes", "gives"),
    [
        ("x = x + y", "x y", "x"),
        ("for k in ks:\n    total = k", "ks", "k total"),
        ("def f(a):\n    return g(a, b)\ndef g(): pass", "b", "f g"),
        ("ys = [k * c for k in ks]", "c ks", "ys"),
        ("import numpy.linalg, sympy as sp", "", "numpy sp"),
    ],
)
def test_the_names_of_a_cell(code, takes, gives):
    assert names.of(code) == (set(takes.split()), set(gives.split()), False)
