"""Every elementwise function that can be traced: its value, bounds, derivative and logarithm.

To add one, add a `rule` to the module of its family; or an entry in composed.py, if other functions
can express it. Derivatives and logarithms are written in NumPy, and run on traced values.
"""

from . import (  # noqa: F401  (each enters its rules in the table)
    bessel,
    bessel01,
    cdfs,
    complex_plane,
    elementary,
    gamma,
    incomplete,
    pochhammer,
    waves,
)
from .table import NAMES, RULES, Rule, rounded, softplus, times, undefined_where

__all__ = ["NAMES", "RULES", "Rule", "rounded", "softplus", "times", "undefined_where"]
