"""The pictures of lesson 15."""

from types import SimpleNamespace

import numpy as np

from trackkit_lab.canvas import Canvas
from trackkit_lab.pictures import peaks, reconstruction


def test_the_spectrum_keeps_its_frame_while_the_cut_moves():
    rng = np.random.default_rng(1)
    mass, pt = rng.uniform(0, 8, 5000), rng.exponential(2, 5000)
    canvas = Canvas(peaks.spectrum)
    for least in (0.0, 4.0, 8.0):
        _, readout = canvas.render({"mass": mass, "pt": pt, "least": least})
        assert readout.startswith(f"{np.sum(pt >= least):,} of 5,000")
    assert canvas.frames_painted == 1


def test_the_first_run_of_the_study_is_compared_with_the_usual_cuts():
    def chain(event, gate=15):
        return [], [], gate

    def count(gates):
        return {"wanted": 20, "found": gates[0], "tracks": 10, "fakes": 1, "clones": 2}

    truths = {"quiet": SimpleNamespace(events=[None], count=count)}
    canvas = Canvas(reconstruction.trade)
    given = {"chain": chain, "truths": truths, "runs": {}, "progress": lambda done: None}
    canvas.render({**given, "sample": "quiet", "gate": 4})
    found, genuine, _ = ([bar.get_width() for bar in ax.patches] for ax in canvas.figure.axes)
    assert found[:2] == [20, 75]
    assert genuine == [70, 70, 100]
