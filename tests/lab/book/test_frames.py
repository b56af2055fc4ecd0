"""Which settings of a panel the book draws."""

import trackkit_lab as lab
from trackkit_lab.kernel import frames


def planned(controls, *steps, slow=False, **first):
    """The arguments of every frame, and the plan. Each step changes the one before it."""
    named = [{name: control.value for name, control in controls.items()} | first]
    for step in steps:
        named.append(named[-1] | step)
    plan = frames.plan(controls, named, slow)
    assert [plan.values(frame) for frame in plan.named] == named
    return [plan.values(frame) for frame in plan.frames], plan


SLIDERS = {
    "x": lab.Slider("x", -1.0, 3.0, 0.37),
    "y": lab.Slider("y", 0.01, 1e10, 0.02, log=True),
    "n": lab.Slider("n", 3, 200, 13),
}


def test_few_combinations_are_all_drawn():
    drawn, _ = planned({"n": lab.Slider("n", 1, 9, 2), "on": lab.Toggle("on")})
    assert len(drawn) == 18 and drawn[0] == {"n": 2, "on": False}


def test_thinned_sliders_keep_their_start_and_their_ends():
    drawn, _ = planned(SLIDERS)
    for name, slider in SLIDERS.items():
        values = {frame[name] for frame in drawn}
        assert {slider.low, slider.value, slider.high} <= values and 7 <= len(values) <= 16


def test_each_slider_moves_away_from_each_step_and_keeps_the_others():
    drawn, _ = planned(SLIDERS, {"n": 10}, {"x": 1.1})
    assert {"x": 1.1, "y": 1e10, "n": 10} in drawn and {"x": -1.0, "y": 0.02, "n": 10} in drawn
    assert len(drawn) < 70


def test_a_study_gets_its_steps_and_no_more():
    drawn, plan = planned(SLIDERS, {}, {"n": 10}, {"seed": 7}, slow=True, seed=1)
    assert [(frame["n"], frame["seed"]) for frame in drawn] == [(13, 1), (10, 1), (10, 7)]
    assert [len(setting.offers) for setting in plan.settings] == [1, 1, 2, 2]


def test_switches_combine():
    drawn, _ = planned({"cuts": lab.Switches("cuts", ["a", "b"], [False, False])})
    assert len(drawn) == 4 and {"cuts": (True, True)} in drawn


def test_without_steps_a_choice_has_its_first_stage_and_its_last():
    controls = {
        "stage": lab.Slider("stage", 0, 6, 0, play=True),
        "event": lab.Choice("event", ["quiet", "busy"]),
        "n": SLIDERS["n"],
    }
    drawn, _ = planned(controls)
    assert {frame["stage"] for frame in drawn if frame["event"] == "busy"} == {0, 6}
