"""Affine arithmetic: bounds that remember how each value moves with the point.

Intervals take x - softplus(x) for a difference of two unrelated numbers, and Taylor's form needs
a box on which the gradient changes little. Here each value is a plane over the box plus an error
(de Figueiredo and Stolfi, 2004), so what cancels in the formula cancels in its bounds, on boxes
of any size. Each node keeps its interval too, and each of the two narrows the other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import EPS, TINY, Array
from . import interval as iv
from .derivative import chain_rule
from .interval import Interval
from .operations import bounder, evaluator, with_flaws
from .sums import constants
from .tape import Node, Tape, Untraceable

# Covers the roundings of one step, over up to a few dozen axes.
_ROUNDING = 64 * EPS
# A value larger than this may stand for an infinite one, and has no plane.
_LARGEST = 1e290
_CONVEX = ("exp", "expm1", "square", "absolute", "cosh", "hypot", "maximum", "gammaln")
_CONCAVE = ("log", "log1p", "sqrt", "log_ndtr", "minimum")


class Form(NamedTuple):
    """A value in ``bounds`` and within ``error`` of ``plane·(1, u)``, for u in [-1, 1]^d.

    ``plane`` has the node's shape, then an axis of 1 + d terms, then the boxes. A constant has
    none. ``size`` is at least the sum of the terms' sizes.
    """

    bounds: Interval
    plane: Array | None = None
    error: Array = np.zeros(1)
    size: Array = np.zeros(1)


def _middle(a: Interval) -> Array:
    return np.asarray(a.lo / 2 + a.hi / 2)


def _radius(a: Interval) -> Array:
    return np.asarray((a.hi - a.lo) / 2 + _ROUNDING * iv.magnitude(a) + TINY)


def _finished(bounds: Interval, plane: Array, error: Array) -> Form:
    """With the bounds narrowed by the plane; and a level plane where that has the smaller error."""
    centre, swing = plane[..., 0, :], np.abs(plane[..., 1:, :]).sum(axis=-2)
    size = np.abs(centre) + swing
    error = error + _ROUNDING * (error + size) + TINY
    is_usable = size + error < _LARGEST
    if bounds.flaw is not None:
        is_usable = is_usable & (bounds.flaw == 0)
    reach = np.where(is_usable, swing + error, np.inf)
    bounds = iv.intersect(bounds, centre - reach, centre + reach)
    radius = _radius(bounds)
    is_level = ~(is_usable & (error <= radius))
    if is_level.any():
        middle = np.where(radius < _LARGEST / 2, _middle(bounds), np.nan)
        level = np.where(np.abs(middle) < _LARGEST / 2, middle, 0.0)
        plane = np.where(is_level[..., None, :], 0.0, plane)
        plane[..., 0, :] += np.where(is_level, level, 0.0)
        error = np.where(is_level, np.where(level == middle, radius, np.inf), error)
        size = np.where(is_level, np.abs(level), size)
    return Form(bounds, plane, error, size)


def _combined(bounds: Interval, terms: Sequence[tuple[Array, Form]], offset: Interval) -> Form:
    """The form of Σ weight·value + offset, which is known to lie in ``bounds``."""
    plane, error = np.zeros(1), _radius(offset)
    for weight, form in terms:
        assert form.plane is not None
        plane = plane + weight[..., None, :] * form.plane
        error = error + np.where(
            weight == 0, 0.0, np.abs(weight) * (form.error + _ROUNDING * form.size)
        )
    plane = np.array(
        np.broadcast_to(plane, np.broadcast_shapes(plane.shape, error[..., None, :].shape))
    )
    plane[..., 0, :] += _middle(offset)
    return _finished(bounds, plane, error)


_ONE, _NOTHING = np.ones(1), Interval(np.zeros(1), np.zeros(1))


def _sum(bounds: Interval, a: Form, b: Form, sign: float) -> Form:
    if a.plane is None:
        return _combined(bounds, [(sign * _ONE, b)], a.bounds)
    if b.plane is None:
        return _combined(bounds, [(_ONE, a)], b.bounds if sign > 0 else iv.negative(b.bounds))
    return _combined(bounds, [(_ONE, a), (sign * _ONE, b)], _NOTHING)


def _product(bounds: Interval, a: Form, b: Form) -> Form:
    """With p and q the middles of a and b: ab = q·a + p·b - pq + (a - p)(b - q)."""
    a, b = (b, a) if a.plane is None else (a, b)
    q = _middle(b.bounds)
    if b.plane is None:
        doubt = _radius(b.bounds) * iv.magnitude(a.bounds)
        return _combined(bounds, [(q, a)], Interval(-doubt, doubt))
    p = _middle(a.bounds)
    doubt = _radius(a.bounds) * _radius(b.bounds)
    return _combined(bounds, [(q, a), (p, b)], Interval(-p * q - doubt, -p * q + doubt))


def _log_sum(bounds: Interval, a: Form, b: Form) -> Form:
    """With t = a - b: log(eᵃ + eᵇ) = s·a + (1 - s)·b + (1 - s)·softplus(t) + s·softplus(-t).

    The last two terms are convex in t, and at least the entropy of s.
    """
    t = _sum(iv.subtract(a.bounds, b.bounds), a, b, -1.0).bounds
    ups, downs = ([np.logaddexp(0.0, way * end) for end in t[:2]] for way in (1, -1))
    s = np.where(t.hi > _LARGEST, 1.0, (ups[1] - ups[0]) / (t.hi - t.lo))
    rest = 1 - np.clip(np.nan_to_num(s), 0.0, 1.0)
    s = 1 - rest
    ends = (
        np.where(rest > 0, rest * u, 0) + np.where(s > 0, s * v, 0)
        for u, v in zip(ups, downs, strict=True)
    )
    offset = Interval(
        (special.entr(s) + special.entr(rest)) * (1 - 1e-12), np.maximum(*ends) * (1 + 1e-12)
    )
    terms = [(weight, form) for weight, form in ((s, a), (rest, b)) if form.plane is not None]
    for weight, form in ((s, a), (rest, b)):
        if form.plane is None:
            offset = iv.add(offset, iv.multiply(Interval(weight, weight), form.bounds))
    return _combined(bounds, terms, offset)


def _chord(
    bounds: Interval, x: Form, ends: Sequence[Interval], slopes: Interval, curvature: Array
) -> Form:
    """A function of x, from its values at x's two ends, its slopes between, and its bend's sign."""
    width = x.bounds.hi - x.bounds.lo
    s = np.fmin(np.fmax((_middle(ends[1]) - _middle(ends[0])) / width, slopes.lo), slopes.hi)
    # The furthest from its chord that a function can get with these slopes.
    up, down = slopes.hi - s, s - slopes.lo
    sag = width * np.fmin(up * (down / (up + down)), np.minimum(up, down)) * (1 + _ROUNDING)
    first, last = (
        iv.subtract(y, iv.outward(s * end, s * end))
        for y, end in zip(ends, x.bounds[:2], strict=True)
    )
    offset = Interval(
        np.minimum(first.lo, last.lo) - np.where(curvature < 0, 0.0, sag),
        np.maximum(first.hi, last.hi) + np.where(curvature > 0, 0.0, sag),
    )
    return _combined(bounds, [(s, x)], offset)


class AffineProgram:
    """The steps that bound one node of a tape by affine arithmetic."""

    def __init__(self, tape: Tape, output: int, anywhere: Interval) -> None:
        self._order, self._slopes = tape.ancestry([output]), {}
        fixed = constants(tape, self._order, anywhere)
        for number in self._order:
            node = tape[number]
            varying = [arg for arg in node.args if arg not in fixed]
            if len(varying) == 1 and node.op not in _SPECIAL:
                try:
                    ones = tape.constant(np.ones(tape[varying[0]].shape))
                    self._slopes[number] = chain_rule(tape, number, {varying[0]: ones})
                except Untraceable:
                    continue
        everything = tape.ancestry([output, *(n for n in self._slopes.values() if n is not None)])
        self._nodes = {number: tape[number] for number in everything}
        self._fixed = {n: Form(a) for n, a in constants(tape, everything, anywhere).items()}

    def bound(self, x: Interval, plane: Array, error: Array) -> Interval:
        """From the parts of the point's `Form`."""
        forms = dict(self._fixed)
        for number in self._order:
            node = self._nodes[number]
            if node.op == "input":
                forms[number] = _finished(x, plane, error)
            elif number not in self._fixed:
                forms[number] = self._form(number, forms)
        return forms[self._order[-1]].bounds

    def _interval(self, node: Node, *args: Interval) -> Interval:
        return with_flaws(bounder(node, [self._nodes[arg] for arg in node.args]), node)(*args)

    def _plain(self, number: int, forms: dict[int, Form]) -> Interval:
        """The interval of a node of a derivative."""
        if number in forms:
            return forms[number].bounds
        node = self._nodes[number]
        return self._interval(node, *(self._plain(arg, forms) for arg in node.args))

    def _form(self, number: int, forms: dict[int, Form]) -> Form:
        node = self._nodes[number]
        args = [forms[arg] for arg in node.args]
        bounds, (a, b) = self._interval(node, *(arg.bounds for arg in args)), (args[0], args[-1])
        plane = next(arg.plane for arg in args if arg.plane is not None)
        if node.op in ("gather", "sum", "linear"):
            return self._structural(node, bounds, args, plane.shape[-2:])
        if node.op in ("add", "subtract"):
            return _sum(bounds, a, b, 1.0 if node.op == "add" else -1.0)
        if node.op == "negative":
            return Form(bounds, -plane, a.error, a.size)
        if node.op == "multiply":
            return _product(bounds, a, b)
        if node.op == "divide":
            return _product(bounds, a, _reciprocal(b))
        if node.op == "logaddexp":
            return _log_sum(bounds, a, b)
        if node.op == "where":
            taken = (1.0 * (a.bounds.lo > 0), 1.0 * (a.bounds.hi < 1))
            terms = [
                (w, _with_plane(arg, plane.shape[-2:]))
                for w, arg in zip(taken, args[1:], strict=True)
            ]
            doubt = np.where(taken[0] + taken[1] > 0, 0.0, np.inf)
            return _combined(bounds, terms, Interval(-doubt, doubt))
        if (slope := self._slopes.get(number)) is None:
            return _with_plane(Form(bounds), plane.shape[-2:])
        x = next(arg for arg in args if arg.plane is not None)
        ends = [
            self._interval(node, *(Interval(end, end) if arg is x else arg.bounds for arg in args))
            for end in x.bounds[:2]
        ]
        forms[number] = Form(bounds)
        curvature = np.array(1.0 * (node.op in _CONVEX) - (node.op in _CONCAVE))
        if node.op == "log_pochhammer" and x is a:
            # Its slope runs from 1 to m.
            curvature = 1.0 * (b.bounds.lo > 1) - (b.bounds.hi < 1)
        return _chord(bounds, x, ends, self._plain(slope, forms), curvature)

    def _structural(
        self, node: Node, bounds: Interval, args: list[Form], tail: tuple[int, ...]
    ) -> Form:
        sources = [self._nodes[arg] for arg in node.args]
        args = [_with_plane(arg, tail) for arg in args]
        planes = (
            np.broadcast_to(np.asarray(arg.plane), (*source.shape, *tail)).reshape(
                *source.shape, -1
            )
            for arg, source in zip(args, sources, strict=True)
        )
        plane = evaluator(node, sources)(*planes).reshape(*node.shape, *tail)
        n_terms = 0 if node.op == "gather" else math.prod(sources[0].shape) + 2
        errors = (
            np.broadcast_to(
                arg.error + n_terms * EPS * (arg.size + arg.error), (*source.shape, tail[1])
            )
            if n_terms
            else arg.error
            for arg, source in zip(args, sources, strict=True)
        )
        sizes = node._replace(data=np.abs(node.data)) if node.op == "linear" else node
        return _finished(bounds, plane, evaluator(sizes, sources)(*errors))


_SPECIAL = (
    *("gather", "sum", "linear", "where", "logaddexp"),
    *("add", "subtract", "negative", "multiply", "divide"),
)


def _with_plane(form: Form, tail: tuple[int, ...]) -> Form:
    if form.plane is not None:
        return form
    shape = np.broadcast_shapes(form.bounds.lo.shape, form.bounds.hi.shape)[:-1]
    return _finished(form.bounds, np.zeros((*shape, *tail)), np.full(1, np.inf))


def _reciprocal(b: Form) -> Form:
    one = Interval(_ONE, _ONE)
    bounds = iv.divide(one, b.bounds)
    if b.plane is None:
        return Form(bounds)
    ends = [iv.divide(one, Interval(end, end)) for end in b.bounds[:2]]
    return _chord(bounds, b, ends, iv.negative(iv.multiply(bounds, bounds)), np.sign(b.bounds.lo))
