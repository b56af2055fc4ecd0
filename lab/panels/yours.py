"""The student's function in a panel: drawn only if it is theirs, and never breaking the picture."""

from __future__ import annotations

import copy
from typing import Any

from .. import registry
from ..checks import authorship
from ..checks.compare import conformed
from ..notices import describe, notice

_UNWRITTEN = "Write your function or formula, check it, and run this cell again to see it here."
NOBODY = object()  # in place of an exercise, where no student sits: nothing is drawn or asked for


class Yours:
    """What a drawing function gets as ``yours``. It returns None when there is nothing to draw.

    ``source`` is an exercise, whose latest answer is used, or else a function or None.
    ``note`` then holds the reason, as HTML.
    """

    def __init__(self, source: Any) -> None:
        function = source.latest().drawable() if hasattr(source, "latest") else source
        self._function = None if authorship.is_worked(function) else function
        self.note = ""

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if self._function is NOBODY:
            return None
        result = None
        try:
            if self._function is not None:
                result = self._function(*copy.deepcopy(arguments), **copy.deepcopy(named))
        except NotImplementedError:
            pass
        except Exception as error:
            self.note = notice("bad", "Your function failed here.", describe(error))
            return None
        if result is None:
            self.note = notice("open", _UNWRITTEN)
            return None
        return conformed(result, registry.form_of(self._function))
