"""Running a panel's cell again, in a real kernel."""

from nbformat import v4

from trackkit_lab.course import lessons, running

SET_UP = """import gc, ipywidgets, matplotlib.figure, trackkit_lab as lab
def alive():
    gc.unfreeze()
    gc.collect()
    kinds = matplotlib.figure.Figure, ipywidgets.Widget
    return [sum(isinstance(o, kind) and getattr(o, "comm", 1) is not None for o in gc.get_objects())
            for kind in kinds]
counts = []"""
PANEL = """lab.Panel(lambda ax, n: ax.plot([0, n]), n=lab.Slider("n", 1, 5, 2, play=True))"""


def test_a_rerun_frees_the_old_panel(tmp_path):
    cells = [SET_UP, *[PANEL, "counts.append(alive())"] * 3]
    notebook = v4.new_notebook(cells=[v4.new_code_cell(cell) for cell in cells])
    lessons.create(lesson := tmp_path / "01-one.ipynb", lessons.encode(notebook))
    first, *later = running.run_sound(notebook, lesson, "counts").report
    assert first[0] == 1 and later == [first, first]
