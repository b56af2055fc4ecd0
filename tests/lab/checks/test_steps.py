"""Derivations line by line, and answers that once hung or fooled the check."""

import re
import sys

import numpy as np
import pytest
import sympy as sp

import trackkit_lab as lab
from trackkit.core.deadline import OutOfTime, time_limit
from trackkit_lab.checks import display, lines

V, sigma, theta, a, nu = sp.symbols("V sigma theta a nu", positive=True)
K, V_new = sp.symbols("K V'", positive=True)
x, m = sp.symbols("x m", real=True)
k = sp.Symbol("k", integer=True, nonnegative=True)
GAIN = V / (V + sigma**2)


@pytest.fixture(params=["source", "handout"])
def make(request):
    def derivation(reference, **options):
        made = lab.Derivation("A derivation", reference=reference, **options)
        return made if request.param == "source" else lab.Derivation.unpack(made.pack())

    return derivation


@pytest.fixture
def gain(make):
    known = {K: V_new / sigma**2, V_new: 1 / (1 / V + 1 / sigma**2)}
    return make(GAIN, known=known, mistakes={"variances add.": V / (V + sigma)})


RIGHT = [sp.Eq(1 / V_new, 1 / V + 1 / sigma**2), V_new / sigma**2, sp.Eq(K, GAIN)]


def test_right_lines_pass_and_are_typeset(gain, monkeypatch):
    shown = {}
    monkeypatch.setattr(display, "output", shown.__setitem__)
    gain.steps(*RIGHT)
    gain.grade_steps(*RIGHT)
    assert gain.verdict.kind == "good" and gain.answer == GAIN
    assert shown["text/latex"].count(r"\checkmark") == 3 and sp.latex(GAIN) in shown["text/latex"]


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("wrong", [sp.Eq(V_new, V + sigma**2), 2 * GAIN, "text", False])
def test_the_first_wrong_line_is_named(gain, place, wrong):
    gain.steps(*RIGHT[:place], wrong, wrong, *RIGHT[place:])
    assert gain.verdict.kind == "bad"
    assert re.findall(r"line (\d)", gain.verdict.text) == [str(place + 1)]


@pytest.mark.parametrize("wrong", [V / (V + sigma), sp.Eq(K, V / (V + sigma))])
def test_a_known_mistake_is_named_on_any_line(gain, wrong):
    assert gain.mark_steps(wrong, GAIN).mistake == "variances add."


@pytest.mark.parametrize(
    "last",
    [
        K,
        V_new / sigma**2,
        RIGHT[0],
        sp.Eq(V, V),
        sp.Eq(V_new, GAIN * sigma**2),
        sp.Integral(1 / (V + sigma**2), (x, 0, V)),
        sp.Derivative(V * sp.log(V + sigma**2), sigma) / (2 * sigma),
    ],
    ids=str,
)
def test_the_last_line_must_be_the_result_worked_out(gain, last):
    assert gain.mark_steps(last, GAIN).kind == "good"
    assert gain.mark_steps(GAIN, last).kind == "open"
    with pytest.raises(AssertionError, match="not yet the result"):
        gain.grade_steps(last)


def test_a_wrong_power_is_named_on_a_line_before_the_result(gain):
    verdict = gain.mark_steps(sp.Eq(1 / V_new, 1 / V + 1 / sigma), GAIN)
    assert verdict.kind == "bad" and "power of sigma" in verdict.text


def test_no_lines_are_no_answer_and_check_takes_no_known_symbol(gain):
    assert gain.mark_steps().kind == gain.mark_steps(None, None).kind == "open"
    assert gain.mark(K).kind == "bad"


def test_known_symbols_follow_a_variable_of_integration_and_a_derivative(make):
    f, U, best = sp.symbols("f U xhat")
    density = sp.exp(-((m - theta) ** 2) / (2 * sigma**2)) / (sp.sqrt(2 * sp.pi) * sigma)
    known = {f: density, U: sp.Derivative(sp.log(f), theta), best: m}
    exercise = make(1 / sigma**2, known=known)
    exercise.grade_steps(
        sp.Eq(sp.Derivative((m - best) ** 2, best), 0),
        sp.Eq(sp.Integral(U * f, (m, -sp.oo, sp.oo)), 0),
        sp.Integral(U**2 * f, (m, -sp.oo, sp.oo)),
        -sp.Derivative(U, theta),
        1 / sigma**2,
    )


def test_known_matrices(make):
    C, S, H = sp.MatrixSymbol("C", 2, 2), sp.MatrixSymbol("S", 1, 1), sp.MatrixSymbol("H", 1, 2)
    exercise = make(C * H.T * (H * C * H.T).I, known={S: H * C * H.T}, symmetric=[C])
    exercise.grade_steps(sp.Eq(S.T, H * C * H.T), C * H.T * S.I, C * H.T * (H * C * H.T).I)


POISSON = sp.exp(-nu) * nu**k / sp.factorial(k)
OPEN = [
    (1 / nu, sp.Sum((k / nu - 1) ** 2 * POISSON, (k, 0, sp.oo))),
    (V * sp.pi**2 / 6, sp.Sum(V / k**2, (k, 1, sp.oo))),
    (2 * a, sp.Integral(sp.exp(-abs(x - m) / a), (x, -sp.oo, sp.oo))),
    (sp.pi * a**2 / 2, sp.Integral(sp.sqrt(a**2 - x**2), (x, -a, a))),
    (a, sp.Integral(sp.Piecewise((1, x < a), (0, True)), (x, 0, sp.oo))),
    (a**2 * 2, sp.Derivative(sp.Integral(x**2, (x, -a, a)), a)),
    (a, sp.Limit(sp.sin(a * x) / x, x, 0)),
    (sp.Matrix([a, 0]), sp.Matrix([sp.Integral(1, (x, 0, a)), sp.Integral(x, (x, -a, a))])),
]


@pytest.mark.parametrize(("reference", "answer"), OPEN, ids=range(len(OPEN)))
def test_integrals_sums_and_limits_are_evaluated(reference, answer):
    exercise = lab.Derivation("Open", reference=reference)
    exercise.grade(answer)
    assert exercise.mark(answer * sp.Rational(11, 10)).kind == "bad"


@pytest.mark.parametrize(
    "answer",
    [sp.Sum(-(2**k), (k, 0, sp.oo)), sp.Integral(1 / x, (x, 0, 1)), sp.Sum(k, (k, 0, 10**12))],
    ids=str,
)
def test_what_diverges_or_never_ends_gets_advice(answer, monkeypatch):
    monkeypatch.setattr(lines, "_SECONDS", 0.3)
    verdict = lab.Derivation("One", reference=sp.Integer(1)).mark(answer)
    assert verdict.kind == "open" and "Work its integrals and sums out" in verdict.text


def test_a_time_limit_passes_through_handlers_and_leaves_no_trace():
    def stubborn():
        try:
            return sum(abs(n) for n in map(lambda n: -n, range(1000)))
        except Exception:
            return 0

    before = sys.gettrace()
    with pytest.raises(OutOfTime), time_limit(0.02):
        while True:
            stubborn()
    assert sys.gettrace() is before


@pytest.mark.parametrize(
    "answer", [[{V: 1}], {V: 1}, [], sp.FiniteSet(V), [(V, 1), (V,)], object()]
)
def test_nothing_raises(make, answer):
    assert make(V).mark(answer).kind == make(V).mark_steps(answer).kind == "bad"


def test_an_undefined_function_takes_the_signs_that_it_may(make):
    bias, density = sp.Function("b")(x), sp.Function("f", positive=True)(x)
    assert make(bias**2).mark(bias * abs(bias)).kind == "bad"
    make(sp.sqrt(density) * density).grade(sp.sqrt(sp.Function("f")(x) ** 3))


def test_tiny_results_are_no_zeros_and_zeros_are_no_tiny_results(make):
    tiny = 1.0546e-34 * V
    for reference, wrong in [(tiny, 0), (tiny, tiny * V), (sp.Matrix([tiny, 1]), [0, 1])]:
        make(reference).grade(reference)
        assert make(reference).mark(wrong).kind == "bad"
    make((V + a) ** 2 - V**2 - 2 * a * V - a**2).grade(0)
    assert lab.Question("Tiny", given={}, reference=lambda: 1e-34).mark(0.0).kind == "bad"
    exercise = lab.Exercise("Tiny", reference=lambda x: 1e-34 * x, inputs=[(1.0,), (2.0,)])
    assert exercise.mark(lambda x: 0.0).kind == "bad"
    exercise = lab.Exercise("Fit", reference=lambda x: x + 1e-32, inputs=[(0.0,), (2.0,)])
    exercise.grade(lambda x: x)


def test_each_right_part_earns_its_share(make):
    exercise = make((V, a, x))
    shares = [exercise.mark(answer).share for answer in [(V, a, x), (V, a, m), (V, None, m), V]]
    assert shares == pytest.approx([1, 2 / 3, 1 / 3, 0])
    assert exercise.mark_steps((V, a, m)).share == pytest.approx(2 / 3)
    assert lab.Question("Two", given={}, reference=lambda: (1.0, 2.0)).mark((1, 5)).share == 0.5


def test_a_panel_gets_the_last_line_as_a_function(gain):
    panel = lab.Panel(lambda ax, yours: str(yours(V=np.array([1, 3]), sigma=1, z=0)), yours=gain)
    assert panel.readout == "None"
    gain.steps(*RIGHT)
    assert panel.render()[1] == "[0.5  0.75]"
    panel._for_a_room()
    assert (panel.readout, panel._message.value) == ("None", "")
