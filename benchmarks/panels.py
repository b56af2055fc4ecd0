"""Each lesson's run time and memory, and each slider's time from new value to encoded picture.

`python benchmarks/panels.py [LESSONS]`, with LESSONS as in 01-05,13.
"""

import sys
import time

from nbformat import v4

from trackkit_lab.course import editions, lessons, running

# This runs in the lesson's kernel. Each slider visits seven values, which no cache has seen.
MEASURE = """
def _measure():
    import time, statistics, resource, sys, numpy, trackkit_lab as lab
    from trackkit_lab import registry

    ended = time.time()
    megabytes = resource.getrusage(0).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    sliders = []
    for panel, _ in registry.panels.values():
        for name, control in panel.controls.items():
            if isinstance(panel, lab.Study) or not isinstance(control, lab.Slider):
                continue
            widget, times = panel.widgets[name], []
            if control.log:
                values = [value for _, value in widget.options]
            else:
                low, high, step = widget.min, widget.max, widget.step
                values = numpy.arange(low, high + step / 2, step).tolist()
            values = [value for value in values if abs(value - control.value) > 1e-12]
            for k in numpy.unique(numpy.linspace(0, len(values) - 1, 7).round().astype(int)):
                began = time.perf_counter()
                widget.value = values[k]
                times.append(1e3 * (time.perf_counter() - began))
            widget.value = control.value
            panel._cancel_sharpening()
            sliders.append((f"{panel.name}.{name}", statistics.median(times), max(times)))
    return ended, megabytes, sliders
"""

if __name__ == "__main__":
    medians = []
    for lesson in lessons.find(wanted=sys.argv[1] if sys.argv[1:] else None):
        notebook = editions.source(lesson)
        notebook.cells.append(v4.new_code_cell(MEASURE))
        began = time.time()
        ended, megabytes, sliders = running.run_sound(notebook, lesson, "_measure()").report
        own = sorted(median for _, median, _ in sliders)
        medians += own
        print(
            f"{lesson.stem:24} run all {ended - began:4.1f} s, {megabytes:3.0f} MB; "
            f"{len(own):2} sliders, medians {own[0]:2.0f} to {own[-1]:2.0f} ms, "
            f"slowest redraw {max(worst for *_, worst in sliders):3.0f} ms",
            flush=True,
        )
        for name, median, worst in sliders:
            if median > 50 or worst > 150:
                print(f"    over the goal: {name}, median {median:.0f} ms, slowest {worst:.0f} ms")
    print(
        f"{len(medians)} sliders; the median one takes {sorted(medians)[len(medians) // 2]:.0f} ms"
    )
