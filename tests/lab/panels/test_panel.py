"""Panels, driven through their widgets as a browser would."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image

import trackkit_lab as lab


def wave(ax, height, seed):
    x = np.linspace(0, 6, 50)
    ax.plot(x, height * np.sin(x), label="wave")
    ax.scatter(x, np.random.default_rng(seed).normal(size=50))
    ax.bar([1], [height])
    ax.set(xlim=(0, 6), ylim=(-3, 3))
    return f"1/height = {1 / height:g}"


def pixels(png):
    return np.asarray(Image.open(BytesIO(png)).convert("RGB"), dtype=int)


def shown(panel):
    return pixels(panel._image.value)


def press(panel, label):
    next(w for w in panel._box.children[-1].children if w.description == label).click()


@pytest.fixture
def panel():
    return lab.Panel(wave, height=lab.Slider("height", 0.0, 2.0, 1.0, unit="mm"))


def test_a_blitted_picture_equals_a_fresh_one(panel):
    first = shown(panel)
    panel.widgets["height"].value = 2.0
    assert panel.readout == "1/height = 0.5" and panel.canvas.frames_painted == 1
    assert np.any(shown(panel) != first)
    np.testing.assert_array_equal(shown(panel), shown(lab.Panel(wave, height=2.0)))


def autoscaled(ax, top):
    ax.plot([0, top])
    ax.legend(["line"])


def with_colorbar(ax, top):
    ax.figure.colorbar(ax.imshow([[0, top]]))


def with_twin(ax, top):
    ax.twinx().semilogy([1, top])
    ax.axhline(top)


@pytest.mark.parametrize("draw", [autoscaled, with_colorbar, with_twin])
def test_ordinary_matplotlib_leaves_nothing_behind(draw):
    panel = lab.Panel(draw, top=lab.Slider("top", 2, 900, 900))
    panel.widgets["top"].value = 2
    differing = np.abs(shown(panel) - shown(lab.Panel(draw, top=2))).max(axis=-1) > 128
    assert differing.mean() < 0.002  # a second layout can move the axes by part of a pixel


def test_luck_and_reset(panel):
    first = shown(panel)
    press(panel, "New luck")
    assert np.any(shown(panel) != first)
    panel.widgets["height"].value = 2.0
    press(panel, "Reset")
    np.testing.assert_array_equal(shown(panel), first)


def test_an_error_shows_in_the_panel_and_then_clears(panel):
    panel.widgets["height"].value = 0.0
    assert "ZeroDivisionError" in panel._message.value
    with pytest.raises(ZeroDivisionError):
        panel.render()
    panel.widgets["height"].value = 1.0
    assert panel._message.value == ""


def test_the_sharp_picture_is_the_quick_one_at_twice_the_density(panel):
    quick, sharp = shown(panel), pixels(panel.canvas.sharp())
    assert sharp.shape == (720, 1800, 3)
    assert np.abs(sharp.reshape(360, 2, 900, 2, 3).mean(axis=(1, 3)) - quick).mean() < 3
    assert np.array_equal(pixels(panel.render()[0]), quick)


def test_a_player_steps_its_slider():
    panel = lab.Panel(wave, height=lab.Slider("height", 0.5, 2.0, 1.0, step=0.5, play=True))
    player = panel._box.children[0].children[0].children[1]
    assert player.value == 1
    player.value = 3
    assert panel.readout == "1/height = 0.5"


def test_saving_never_overwrites(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = shown(panel)
    for label in ("Save PDF", "Save PDF", "Save PNG"):
        press(panel, label)
    assert (tmp_path / "wave-2.pdf").read_bytes().startswith(b"%PDF")
    assert pixels((tmp_path / "wave-1.png").read_bytes()).shape == (720, 1800, 3)
    with pytest.raises(FileExistsError):
        panel.save("wave-1.pdf")
    assert np.mean(pixels(panel.render()[0]) != first) < 0.002


def test_a_students_function_cannot_break_the_picture():
    def draw(ax, yours):
        return f"got {yours(2)}"

    def unwritten(x):
        raise NotImplementedError

    for function, readout, note in [
        (lambda x: x * x, "got 4", ""),
        (unwritten, "got None", "Write your function"),
        (lambda x: x[0], "got None", "TypeError"),
    ]:
        panel = lab.Panel(draw, yours=function)
        assert panel.readout == readout and note in panel._message.value


def test_a_study_waits_for_its_button():
    runs = []
    study = lab.Study(lambda ax, n, progress: runs.append(n), n=lab.Slider("n", 1, 5, 2))
    study.widgets["n"].value = 4
    assert runs == []
    press(study, "Run")
    assert runs == [4] and study._bar.value == 1


def test_switches_and_log_steps():
    panel = lab.Panel(lambda ax, on: str(on), on=lab.Switches("tracks", "AB"))
    panel.widgets["on"].children[2].value = False
    assert panel.readout == "(True, False)"
    press(panel, "Reset")
    assert panel.readout == "(True, True)" and panel.widgets["on"].children[2].value
    steps = [value for _, value in lab.Slider("n", 2, 13, 9, log=True).widget().options]
    assert steps == [2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 13]


@pytest.mark.parametrize(
    "make",
    [
        lambda: lab.Slider("width", 0, 1, 2),
        lambda: lab.Slider("width", 0.0, 1.0, 0.5, log=True),
        lambda: lab.Choice("width", ["a"], "b"),
    ],
)
def test_a_bad_control_is_named(make):
    with pytest.raises(ValueError, match="'width': expected"):
        make()
