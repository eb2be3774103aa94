"""Measure the cross-section of a ridge, and follow one that slants across the axes."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..bounds.probes import Function
from ..support import Support
from .objective import Mode, bisected

# Halvings of the range of exponents, which give a width to about a thousandth.
_BISECTIONS = 20
_NARROWEST = 1e-305
# A mode whose correlation matrix has an eigenvalue below this may lie on an endless ridge.
_NEARLY_SINGULAR = 1e-3
# A ridge is endless if, so many of its widths away, log f has fallen by less than this.
_ENDLESS, _STILL_LEVEL = 2.0**40, 2.0
_STRIDE, _NEWTON_STEPS = 16.0, 4
# Newton's method takes the curvature to be at least the first, and stops at a step of the second.
_LEAST_BEND, _LEAST_STEP = 0.1, 0.01
# A width must span so many doubles.
_RESOLVED = 16
# A smaller eigenvalue of a correlation matrix is rounding.
_LEAST_EIGENVALUE = 1e-16


def cross_section(log_f: Function, x: Array, axis: int, spans: Array) -> Array:
    """The width of the mass at each point, along each other axis, up to ``spans``.

    It is zero where the mass is narrower than the spacing of doubles.
    """
    others = np.delete(np.eye(x.shape[1]), axis, axis=0)
    y, spans = log_f(x)[:, None], np.delete(spans, axis, axis=1)

    def is_near(log_steps: Array) -> Array:
        steps = np.exp(log_steps)[..., None] * others
        change = np.abs(log_f(x[:, None] + np.stack([steps, -steps])) - y)
        return np.asarray((change < 0.5).any(axis=0))

    log_steps = bisected(is_near, np.log([_NARROWEST]), np.log(spans), _BISECTIONS)
    # log f of a normal falls by a half in one standard deviation, which holds 1/√2π of its mass.
    widths = np.minimum(np.exp(log_steps) * math.sqrt(2 * math.pi), spans)
    resolved = widths > _RESOLVED * np.maximum(np.spacing(np.abs(x @ others.T)), _NARROWEST)
    return np.where(resolved, widths, 0.0)


def level_ridge(log_f: Function, support: Support, mode: Mode) -> Array | None:
    """Where a ridge through the mode leads, if it never falls: as when two columns are equal."""
    width = mode.spread
    values, vectors = np.linalg.eigh(mode.covariance / np.outer(width, width))
    if values[0] > _NEARLY_SINGULAR:
        return None
    values = np.maximum(values, _LEAST_EIGENVALUE)
    # Steps of one standard deviation along the principal axes; the last runs along the ridge.
    axes = (vectors * np.sqrt(values)).T * width
    across, thinness = axes[:-1], math.sqrt(values[0] / values[-1])
    for way in (axes[-1], -axes[-1]):
        if _is_level_along(log_f, mode, way):
            return _end(support, mode.x, way)
        x, length = mode.x + way / _STRIDE, 1 / (_STRIDE * thinness)
        while length < _ENDLESS:
            x, length = _on_crest(log_f, mode.x + _STRIDE * (x - mode.x), across), length * _STRIDE
            if not abs(log_f(x[None])[0] - mode.log_f) < _STILL_LEVEL:
                break
        else:
            return _end(support, mode.x, way)
    return None


def _is_level_along(log_f: Function, mode: Mode, way: Array) -> bool:
    """For a ridge so long that the covariance has kept its direction, and lost its thickness."""
    axis = int(np.abs(way).argmax())
    across = cross_section(log_f, mode.x[None], axis, np.abs(way)[None] + 1)[0]
    thickness = (across / np.abs(np.delete(way, axis))).min()
    if not 0 < thickness < 1 / _STRIDE:
        return False
    return bool(
        abs(log_f((mode.x + _ENDLESS * thickness * way)[None])[0] - mode.log_f) < _STILL_LEVEL
    )


def _end(support: Support, x: Array, way: Array) -> Array:
    """Where a ridge from x leads."""
    end = np.where(way > 0, support.high, support.low)
    moves = np.abs(way) > np.abs(way).max() / math.sqrt(_ENDLESS)
    return np.asarray(np.where(moves & np.isinf(end), end, x))


def _on_crest(log_f: Function, x: Array, across: Array) -> Array:
    """Newton's steps to the highest point of a cross-section, along conjugate directions."""
    for _ in range(_NEWTON_STEPS):
        y = log_f(np.concatenate([x + across, x - across, x[None]]))
        ahead, behind = y[:-1].reshape(2, -1)
        step = (ahead - behind) / 2 / np.maximum(2 * y[-1] - ahead - behind, _LEAST_BEND)
        if not np.isfinite(step).all() or np.abs(step).max(initial=0.0) < _LEAST_STEP:
            break
        x = x + step @ across
    return x
