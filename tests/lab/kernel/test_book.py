"""Which settings of a panel the book draws."""

import trackkit_lab as lab
from trackkit_lab.kernel import book


def test_few_combinations_are_all_drawn():
    steps, every = book.plan({"n": lab.Slider("n", 1, 9, 2), "on": lab.Toggle("on")})
    assert every and [len(own) for own in steps.values()] == [9, 2]


def test_thinned_sliders_keep_their_start_and_their_ends():
    controls = {
        "x": lab.Slider("x", -1.0, 3.0, 0.37),
        "y": lab.Slider("y", 0.01, 1e10, 0.02, log=True),
        "n": lab.Slider("n", 3, 200, 13),
    }
    steps, every = book.plan(controls)
    assert not every
    for name, slider in controls.items():
        values = [value for _, value in steps[name]]
        assert {slider.low, slider.value, slider.high} <= set(values) and 7 <= len(values) <= 16
