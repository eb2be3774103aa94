"""Stand-ins for SciPy's interpolators of one variable."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

STAND_INS: dict[str, Callable[..., Any]] = {}
