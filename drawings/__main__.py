"""Write the drawings of some lessons, or of all: `python -m drawings 02 03`."""

import argparse
from pathlib import Path

from .pen import every_drawing

parser = argparse.ArgumentParser(prog="python -m drawings", description=__doc__)
parser.add_argument("lessons", nargs="*", help="numbers, such as 02")
parser.add_argument("--png", type=Path, metavar="FOLDER", help="also write a PNG of each there")
options = parser.parse_args()

for name, drawing in every_drawing(options.lessons).items():
    drawing.save(Path(__file__).parents[1] / "notebooks" / "figures" / f"{name}.svg")
    if options.png:
        drawing.save(options.png / f"{name}.png")
    print(name)
