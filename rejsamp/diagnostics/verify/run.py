"""Choose and run the checks that suit a sampler."""

from __future__ import annotations

import contextlib

import numpy as np

from ...arrays import Array
from ...calling.quiet import quietly
from ...envelopes.given.envelope import OwnEnvelope
from ...envelopes.options import Options
from ...envelopes.steps.build import step_envelope
from ...errors import BudgetError, DensityError
from ..quadrature import Quadrature, mesh_of
from ..snapshot import Diagnostics
from ..subject import FAULTS, Subject
from ..tables import label
from . import acceptance, multivariate, scan, univariate
from .outside import check_outside
from .reference import Reference
from .report import Check, Report, raised, skipped

# The scan takes as many points of each kind as there are draws, within these limits.
_LEAST_SCANNED, _MOST_SCANNED = 2**12, 2**16
# The points that stand for where the mass is.
_N_TYPICAL = 2048
# SciPy computes some of its cdfs by quadrature, to this tolerance.
_CDF_ERROR = 2e-8
# A quadrature whose error may be this share of the mass is not used at all.
_MOST_ERROR = 0.02
# Draws in several dimensions that are set aside to tune the checks on.
_MOST_PILOT = 2000


def verify(subject: Subject, size: int, given: object) -> Report:
    support = subject.envelope.density.support
    reference = None if given is None else Reference.parse(given, support)
    against = "the target's density" if support.shape else "quadrature of the target"
    draws, counts, checks = None, None, []
    try:
        draws, counts = subject.draw(size)
    except FAULTS as fault:
        checks.append(raised("drawing", fault))
    except BudgetError as error:
        raise BudgetError(f"{error} Or give verify a smaller size.") from None
    with quietly():
        envelope, quadrature = _scan(subject, size, draws)
        checks.append(envelope)
        if draws is None or counts is None:
            checks.append(skipped("distribution", "there are no draws to test"))
        else:
            if support.shape:
                checks += _multivariate_checks(subject, draws, counts, reference)
            else:
                checks += _univariate_checks(subject, draws, counts, reference, quadrature)
            checks.append(check_outside(subject, draws, counts.log_normalizer))
    if doubt := subject.envelope.claim.doubt:
        checks.append(skipped("other modes", doubt))
    against = against if reference is None else reference.name
    return Report(label(subject.target), size, against, tuple(checks))


def _scan(subject: Subject, size: int, draws: Array | None) -> tuple[Check, Quadrature | None]:
    """The check of the envelope; and on one axis a quadrature, which knows what the scan found."""
    envelope, rng = subject.envelope, subject.rng
    n = min(max(size, _LEAST_SCANNED), _MOST_SCANNED)
    mesh = quadrature = None
    try:
        proposals = subject.propose(n)
        if not envelope.density.support.shape:
            with contextlib.suppress(DensityError):
                mesh = mesh_of(subject, proposals[:_N_TYPICAL])
                quadrature = Quadrature(mesh)
        if isinstance(envelope, OwnEnvelope):
            return skipped("envelope", "the target draws from itself, and needs none"), quadrature
        if mesh is not None and quadrature is not None:
            typical = quadrature.quantiles((np.arange(_N_TYPICAL) + 0.5) / _N_TYPICAL)
            points = scan.univariate_points(quadrature, n, rng)
        else:
            typical = proposals if draws is None else draws[:n]
            stretched = scan.stretched_points(typical.reshape(len(typical), -1), n, rng)
            points = np.concatenate([typical, stretched.reshape(n, *typical.shape[1:])])
        check, highest = scan.scan(subject, np.concatenate([proposals, points]), typical)
        if mesh is not None and mesh is not envelope:
            # A narrow mode that the sampler knows of and the mesh does not shows as a high ratio.
            quadrature = Quadrature(mesh, highest)
    except FAULTS as fault:
        return raised("envelope", fault), quadrature
    return check, quadrature


def _univariate_checks(
    subject: Subject,
    draws: Array,
    counts: Diagnostics,
    reference: Reference | None,
    quadrature: Quadrature | None,
) -> list[Check]:
    computed = None
    if quadrature is not None and quadrature.error < _MOST_ERROR:
        log_integral, error = quadrature.log_integral, quadrature.error
        computed = log_integral - error, log_integral + error
    checks = [acceptance.check_acceptance(subject, counts, computed)]
    if reference is not None and reference.target is not None:
        try:
            quadrature = Quadrature(step_envelope(reference.density(), Options(np.empty(0))))
        except DensityError:
            if reference.function is None:
                raise
    failure = "the target could not be integrated"
    if quadrature is not None and not quadrature.error < _MOST_ERROR:
        quadrature, failure = None, "the density is too rough for quadrature"
    if quadrature is None:
        checks.append(skipped("moments", failure))
    else:
        checks += univariate.check_moments(draws, quadrature)

    integer = subject.envelope.density.support.integer
    unresolved = subject.envelope.claim.unresolved_mass
    if reference is not None and reference.function is not None:
        law = univariate.Law(reference.cdf, _CDF_ERROR + 2 * unresolved, integer)
    elif quadrature is not None:
        law = univariate.Law.of(quadrature, unresolved)
    else:
        return [*checks, skipped("distribution", f"{failure}: give a reference")]
    return [*checks, *univariate.check_law(draws, law, in_bins=integer)]


def _multivariate_checks(
    subject: Subject, draws: Array, counts: Diagnostics, reference: Reference | None
) -> list[Check]:
    # What is tuned on some draws is tested on the others, which keeps the p-values exact.
    pilot, draws = np.split(draws, [min(_MOST_PILOT, len(draws) // 4)])
    rng = subject.rng
    computed = acceptance.bridged_log_integral(subject, pilot, draws, counts.log_normalizer)
    checks = [
        acceptance.check_acceptance(subject, counts, computed),
        multivariate.check_invariance("invariance", pilot, draws, subject.log_f, rng),
    ]
    if reference is None:
        reason = "moments, marginal cdfs and tails have no quadrature here: give a reference"
        return [*checks, skipped("reference", reason)]
    if reference.sampled is not None:
        others = np.asarray(reference.sampled.sample(len(draws), rng), dtype=float)
        checks.append(multivariate.check_two_samples(pilot, draws, others, subject.log_f))
    elif reference.target is not None:
        log_f = reference.density().anywhere
        checks.append(multivariate.check_invariance("reference", pilot, draws, log_f, rng))
    else:
        checks.append(multivariate.check_corners(pilot, draws, reference.cdf))
    return checks
