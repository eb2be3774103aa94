"""Each row's mass where doubles cannot follow: in a singular cell, or beyond the last double.

It is extrapolated as a power of the distance. A singular cell's mass is drawn, as the doubles
nearest to it, since that is how its draws would round. A tail's is left out, and so must be slight.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .joint import Joint
from .rows import HIGH, LOW, Rows, open_end

# The power is read between these multiples of the distance, clear of the last doubles' rounding.
_NEARER, _FURTHER = 2.0**6, 2.0**12
# A mass that falls more slowly than this power of the distance is not falling.
_LEAST_DECAY = 1e-6


def singular_mass(joint: Joint, rows: Rows, left: Array, right: Array) -> Array:
    """The log of each row's mass between its ``left`` and ``right``."""
    low, high = rows.values[LOW], rows.values[HIGH]
    below, above = (low < left) & (left < high), (low < right) & (right < high)
    pole = np.where(below, np.where(above, left + (right - left) / 2, right), left)
    reach = np.where(below & above, 0.5, 1.0) * (right - left)
    mass = np.full(rows.size, -np.inf)
    for way, side in ((-1, below), (1, above)):
        if len(i := np.flatnonzero(side)):
            found = _extrapolated(joint, rows.take(i), pole[i], way * reach[i], outwards=False)
            mass[i] = np.logaddexp(mass[i], np.where(np.isnan(found), np.inf, found))
    return mass


def tail_mass(joint: Joint, rows: Rows) -> tuple[Array, Array]:
    """The log of each row's mass beyond its heavier open end, and that end."""
    masses = np.full((2, rows.size), -np.inf)
    ends = rows.values[LOW:]
    for mass, end in zip(masses, ends, strict=True):
        if len(i := np.flatnonzero(np.abs(end) == open_end(joint.integer))):
            found = _extrapolated(joint, rows.take(i), np.zeros(len(i)), end[i], outwards=True)
            mass[i] = np.fmax(found, -np.inf)
    return masses.max(axis=0), np.where(masses[0] > masses[1], ends[0], ends[1])


def _extrapolated(joint: Joint, rows: Rows, origin: Array, reach: Array, outwards: bool) -> Array:
    """The log of the mass between ``origin`` and ``origin + reach``, or outwards from there."""
    factors = np.array([[_NEARER], [_FURTHER]]) ** (-1 if outwards else 1)
    x = np.clip(origin + reach * factors, rows.values[LOW], rows.values[HIGH])
    x = np.round(x) if joint.integer else x
    log_distance = np.log(np.abs(x - origin))
    log_f = joint.probe(x.ravel(), np.tile(rows.parameters, 2)).reshape(x.shape)
    nearer, further = log_f + log_distance
    decay = (further - nearer) / np.abs(log_distance[1] - log_distance[0])
    mass = nearer - decay * np.abs(log_distance[0] - np.log(np.abs(reach))) - np.log(decay)
    mass = np.where((decay < _LEAST_DECAY) | (nearer == np.inf), np.inf, mass)
    return np.where(nearer == -np.inf, -np.inf, mass)
