"""The steps of "Try this"."""

import pytest

import trackkit_lab as lab
from trackkit_lab.kernel import verify


def draw(ax, width, fit, on, seed):
    return f"width = {width:.2f}, {fit}, {on}, sample {seed}"


def panel(*steps, kind=lab.Panel):
    return kind(
        draw,
        width=lab.Slider("width", 0.0, 1.0, 0.5, step=0.1),
        fit=lab.Choice("fit", {"plain": 1, "robust": 2}),
        on=lab.Switches("tracks", "AB"),
    ).try_this(*steps)


@pytest.mark.parametrize("kind", [lab.Panel, lab.Study])
def test_a_click_sets_what_the_steps_so_far_ask_for(kind):
    made = panel(
        lab.Step("a", width=0.3, seed=7), lab.Step("b", fit="robust", on=(0, 1)), kind=kind
    )
    first, second = (row.children[0] for row in made._step_rows.children)
    made.widgets["width"].value = 0.9
    second.click()
    assert made.readout == "width = 0.30, 2, (False, True), sample 7"
    assert made.steps[1].label == "fit: robust; tracks: B"
    first.click()
    assert made.readout == "width = 0.30, 1, (True, True), sample 7" and first.button_style
    made.widgets["width"].value = 0.9
    assert not first.button_style


@pytest.mark.parametrize("settings", [{"width": 0.35}, {"wdith": 0.3}, {"fit": "x"}, {"on": [1]}])
def test_a_setting_that_no_control_offers_is_refused(settings):
    with pytest.raises(ValueError, match="expected"):
        panel(lab.Step("a", **settings))


def test_verify_holds_quotes_to_the_readout():
    made = panel(lab.Step("It is [[0.30]].", width=0.3), lab.Step("Now [[0.3]], [[.30]], [[30]]."))
    assert made.steps[0].text == "It is 0.30."
    assert len(list(verify._step_problems(made))) == 3
    assert lab.Step("[[0.7]] [[−0.7]] [[3]]").misquoted("a = -0.7, planes 1-3") == ["0.7"]


def test_text_stays_text_around_its_formulae():
    step = lab.Step("*If $a*b < c*d$ holds*, <b>")
    assert step.parts == ["<i>If ", "$a*b < c*d$", " holds</i>, &lt;b&gt;"]
