"""One slide of a deck."""

import math
import re
from typing import NamedTuple

_BULLETS = 3  # on one slide


class Slide(NamedTuple):
    """Markdown under a heading; or a panel, with the code cells that run up to it."""

    kind: str
    heading: str
    text: str = ""
    cells: tuple[str, ...] = ()
    section: str = ""  # its entry in the deck's contents, if that is not its heading

    def pieces(self) -> list[str]:
        """The text between its pauses. A pause is a line of three dots, as in Pandoc."""
        return [piece.strip() for piece in re.split(r"(?m)^\. \. \. *$", self.text)]


def summary_pages(text: str) -> list[str]:
    """A list of bullets, shared evenly among as few slides as will hold it."""
    bullets = re.split(r"\n(?=- )", text)
    pages = math.ceil(len(bullets) / _BULLETS)
    starts = [page * len(bullets) // pages for page in range(pages + 1)]
    return ["\n".join(bullets[a:b]) for a, b in zip(starts, starts[1:], strict=False)]
