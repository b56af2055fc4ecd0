"""Exercises whose answer is a formula."""

import pytest
import sympy as sp

import trackkit_lab as lab

V, sigma, theta = sp.symbols("V sigma theta", positive=True)
x, n = sp.Symbol("x", real=True), sp.Symbol("n", positive=True, integer=True)
GAIN = V / (V + sigma**2)


@pytest.fixture(params=["source", "handout"])
def make(request):
    def derivation(reference, **options):
        made = lab.Derivation("A step", reference=reference, **options)
        return made if request.param == "source" else lab.Derivation.unpack(made.pack())

    return derivation


k, f = sp.Symbol("k", integer=True), sp.Function("f")
EQUAL = [
    (GAIN, 1 - 1 / (1 + V / sigma**2)),
    (GAIN, (V * x + V) / ((V + sigma**2) * x + V + sigma**2)),  # a stray that cancels
    (sp.sin(2 * x) / 2, sp.sin(x) * sp.cos(x)),
    (sp.log(V * sigma), sp.log(V) + sp.log(sigma)),
    (theta**3 / 3, sp.Integral(x**2, (x, 0, theta))),
    (n * (n + 1) / 2, sp.Sum(k, (k, 1, n))),
    (2 * f(x) * f(x).diff(x), sp.Derivative(f(x) ** 2, x)),
    (sp.Abs(x), sp.Piecewise((x, x > 0), (-x, True))),
    (V / 3, (1 / 3) * V),
    (sp.Integer(0), 0),
    (sp.Matrix([V, 1]), [V, 1]),
    (GAIN, sp.Matrix([[GAIN]])),
    ((V, sp.eye(2) * x), (V, sp.diag(x, x))),
]


@pytest.mark.parametrize(("reference", "answer"), EQUAL, ids=str)
def test_any_equivalent_form_passes(make, reference, answer):
    make(reference).grade(answer)


WRONG = [
    (GAIN, -GAIN, "sign"),
    (GAIN, 1 / GAIN, "one over"),
    (GAIN, GAIN * (1 + sp.Rational(1, 10**6)), "more digits"),
    (V / 3, 0.333 * V, "more digits"),
    (GAIN, V / (V + theta**2), "holds theta"),
    (GAIN, V / (V + 1), "depends on sigma"),
    (GAIN, "V / (V + sigma**2)", "quotation marks"),
    (GAIN, sp.Eq(x, GAIN), "right-hand side"),
    (GAIN, V ^ sigma, "`**`"),
    (GAIN, lambda: GAIN, "function"),
    (GAIN, sp.nan, "NaN"),
    (GAIN, GAIN / 0, "not yet"),
    (GAIN, sp.sqrt(-V), "NaN"),
    (GAIN, sp.MatrixSymbol("V", 2, 2), "is a number"),
    (sp.Abs(x), x, "not yet"),
    (f(x), sp.Function("g")(x), "not yet"),
    (sp.Matrix([V, 1]), sp.Matrix([[V, 1]]), "transpose"),
    (sp.eye(2) * V, V, "shape"),
    ((V, x), (x, V), "opposite order"),
    (GAIN, None, "not answered"),
]


@pytest.mark.parametrize(("reference", "answer", "words"), WRONG, ids=[row[2] for row in WRONG])
def test_a_wrong_answer_is_refused_with_its_cause(make, reference, answer, words):
    verdict = make(reference).mark(answer)
    assert verdict.kind != "good" and words in verdict.text


def test_a_known_mistake_is_named_in_any_form(make):
    exercise = make(GAIN, mistakes={"variances add.": V / (V + sigma)})
    assert exercise.mark(1 / (1 + sigma / V)).mistake == "variances add."


@pytest.mark.parametrize("name", ["sigma", r"\sigma"])
def test_a_symbol_that_only_looks_the_same_is_explained(make, name):
    verdict = make(GAIN).mark(V / (V + sp.Symbol(name) ** 2))
    assert verdict.kind == "good" and "Symbol('sigma', positive=True)" in verdict.text


def test_matrix_symbols_keep_their_order_and_their_symmetry(make):
    C, H, R = sp.MatrixSymbol("C", 3, 3), sp.MatrixSymbol("H", 2, 3), sp.MatrixSymbol("R", 2, 2)
    exercise = make(C * H.T * (H * C * H.T + R).I, symmetric=[C, R])
    exercise.grade((C.I + H.T * R.I * H).I * H.T * R.I)
    exercise.grade(((H * C * H.T + R).I * H * C).T)
    assert exercise.mark(H.T * (H * C * H.T + R).I).kind == "bad"


def test_ranges_hold_and_a_formula_that_is_never_real_is_refused(make):
    make(sp.Abs(x - 5), where={x: (5, 9)}).grade(x - 5)
    with pytest.raises(ValueError, match="where="):
        make(sp.sqrt(x - 5))
    make(sp.sqrt(x - 5), where={x: (5, 9)}).grade((x - 5) ** 0.5)


def test_several_results_may_come_as_a_list(make):
    parts = sp.diag(V, sigma), sp.diag(sigma, V)
    make(parts).grade(list(parts))
    assert make(parts).mark(list(parts[::-1])).kind == "bad"
