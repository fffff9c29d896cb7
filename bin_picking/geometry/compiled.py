"""How the hot loops are compiled.

Numba caches a kernel by its own file's date. After changing a `helper` that a kernel in another
file calls, touch that file too.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


class _Notice(event.Listener):
    """Says once why the program is silent. Code that is loaded from the cache says nothing."""

    _is_given = False

    def on_start(self, _: object) -> None:
        if not self._is_given:
            self._is_given = True
            logging.getLogger(__name__).warning(
                "Compiling the image processing, which takes up to two minutes the first time only."
            )

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Notice())  # type: ignore[no-untyped-call]


def kernel(function: Function) -> Function:
    """Called from Python. Division by zero gives infinity, as in NumPy."""
    return cast(Function, njit(cache=True, nogil=True, error_model="numpy")(function))


def helper(function: Function) -> Function:
    """Called only from compiled code, and allocates no array.

    That spares compiling a way in from Python, and counting references at every call.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, njit(error_model="numpy", **options)(function))
