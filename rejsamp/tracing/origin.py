"""Whose code a module is, which decides whether the tracer steps into it."""

from __future__ import annotations

import enum
import functools
import itertools
import os
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path


class Origin(enum.Enum):
    """How a function is called during a trace."""

    USER = "always as a copy, since it may reach a symbol through its own state"
    LIBRARY = "as a copy if it is handed a symbol"
    CLOSED = "as it is: NumPy's protocols see what it does to a symbol, or the trace fails"


_OURS = __name__.partition(".")[0]
FAMILIES = f"{_OURS}.distributions."
# The longest prefix decides. Installed packages that are not here are libraries, and the rest of
# the standard library is closed.
_PACKAGES = {
    **dict.fromkeys(("numpy", "scipy", "pandas", "numba", "mpmath", "sympy"), Origin.CLOSED),
    **dict.fromkeys(
        ("argparse", "copy", "dataclasses", "logging", "queue", "statistics", "numpy.polynomial",
         "scipy._lib", "scipy._external", "scipy.integrate._quadrature",
         "scipy.interpolate",
         "scipy.spatial.distance", "scipy.special", "scipy.stats", _OURS),
        Origin.LIBRARY,
    ),
    **dict.fromkeys(
        (f"{_OURS}.{part}" for part in ("arrays", "calling", "density", "graph", "tracing")),
        Origin.CLOSED,
    ),
}  # fmt: skip
_WAYS_ROUND = {
    "scipy.integrate.quad": "a fixed rule such as np.trapezoid, or a spline of it, can be traced",
    "scipy.": "a spline through a table of its results can be traced",
    "pandas.": "compute on the arrays from .to_numpy()",
    "mpmath.": "use scipy.special",
}
_OWN_FRAMES = (f"{_OURS}.graph.", f"{_OURS}.tracing.", f"{_OURS}.arrays", "numpy.lib.mixins")
_STANDARD = sysconfig.get_path("stdlib") + os.sep


@functools.cache
def origin_of(module: str | None) -> Origin:
    name = module or ""
    while name:
        if name in _PACKAGES and name.partition(".")[0] not in sys.stdlib_module_names:
            return _PACKAGES[name]
        name = name.rpartition(".")[0]
    path = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    if module == "__main__":
        return Origin.USER
    if {"site-packages", "dist-packages"} & set(Path(path).parts):
        return Origin.LIBRARY
    # By its file too, since a user's module may have the name of a standard one.
    top = (module or "").partition(".")[0]
    if top in sys.stdlib_module_names and (not path or path.startswith(_STANDARD)):
        return _PACKAGES.get(top, Origin.CLOSED)
    return Origin.USER


def module_of(frame: types.FrameType) -> str:
    return str(frame.f_globals.get("__name__", ""))


def is_foreign(frame: types.FrameType) -> bool:
    return not module_of(frame).startswith(_OWN_FRAMES)


def foreign_frames(root: types.FrameType | None) -> Iterator[types.FrameType]:
    """The calls in progress under ``root``, innermost first, without the tracer's own."""
    frame: types.FrameType | None = sys._getframe(1)
    while frame is not None and frame is not root:
        if is_foreign(frame):
            yield frame
        frame = frame.f_back


def located(what: str, frames: list[types.FrameType], lines: list[int]) -> str:
    """An obstacle in one line, with the user's file and line, and the call made from there.

    ``frames`` run from the obstacle outwards, each at its line in ``lines``.
    """
    obstacle, _, advice = " ".join(what.split()).partition(": ")
    users = (i for i, frame in enumerate(frames) if origin_of(module_of(frame)) is Origin.USER)
    user = next(users, len(frames))
    calls = [frame for frame in frames[:user] if not module_of(frame).startswith(_OURS)]
    closed = [frame for frame in calls if origin_of(module_of(frame)) is Origin.CLOSED]
    if closed:
        name = _public_name(closed[-1])
        obstacle = f"the call to {name}"
        advice = next((way for start, way in _WAYS_ROUND.items() if name.startswith(start)), "")
    elif calls:
        obstacle += f" inside {_public_name(calls[-1])}"
    if user < len(frames):
        obstacle += f" at {Path(frames[user].f_code.co_filename).name}:{lines[user]}"
    return f"{obstacle}: {advice}" if advice else obstacle


def _public_name(frame: types.FrameType) -> str:
    parts = itertools.takewhile(lambda part: part[:1] != "_", module_of(frame).split("."))
    return ".".join([*parts, frame.f_code.co_qualname.partition(".<locals>")[0]])
