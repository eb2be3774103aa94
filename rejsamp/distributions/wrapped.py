"""SciPy's one-dimensional distributions, where we have no family of our own for them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ..arrays import Array, Traced
from ..calling.quiet import quietly
from ..errors import DensityError
from ..formula import Formula
from ..support import LARGEST_INTEGER, Support
from ..target import FunctionTarget, Target
from .agreement import N_DRAWS, N_RANGES, require_agreement
from .base import LEAST_DIFFERENCE, Univariate
from .copies import faithful
from .numerics import standardise

# Up to this many weights are quicker and safer to add up than to take from SciPy's cdf.
_FEW_TERMS = 2**14
# SciPy's fall-back cdf holds every weight from the start of the support in memory.
_LONGEST_CDF = 10**6


def named_parameters(frozen: Any) -> dict[str, Any]:
    """Those that a frozen distribution was given, in SciPy's order: shapes, loc and scale."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return {name: given[name] for name in names if name in given}


@attrs.frozen(slots=False, eq=False, repr=False)
class Wrapped(Univariate):
    """A SciPy distribution of the newer kind, such as ``scipy.stats.Logistic()``.

    Parameters
    ----------
    source : SciPy distribution
    name : str
        What messages call it.
    integer : bool
    log_normalizer : 0.0 or None
        None if the density was written outside SciPy, which does not check its integral.
    """

    # Many of SciPy's survival functions are 1 − cdf, and some cdfs are quadratures.
    _tail_floor = 1e-4
    _is_ours = False

    source: Any
    name: str
    _integer: bool
    log_normalizer: float | None

    def __repr__(self) -> str:
        return f"<SciPy's {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        source, *others = attrs.astuple(self, recurse=False)
        return type(self), (faithful(source), *others)

    @cached_property
    def support(self) -> Any:
        return Support.parse(self.source.support(), self._integer).pairs()

    @cached_property
    def mean(self) -> float:
        with quietly():
            return float(self.source.mean())

    @cached_property
    def var(self) -> float:
        with quietly():
            return float(self._variance())

    def _variance(self) -> Any:
        return self.source.variance()

    def _variates(self, n: int, rng: np.random.Generator) -> Any:
        return self.source.sample(n, rng=rng)

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        draws = np.asarray(self._variates(n, rng) if n else ()).reshape(n)
        if self._integer and not np.all(np.abs(draws.astype(float)) <= LARGEST_INTEGER):
            raise OverflowError(f"{self.name} drew an integer beyond 2**53, which doubles skip")
        return draws.astype(self._box.dtype, copy=False)

    def _require_agreement(self) -> None:
        if self.log_normalizer is None:
            self._compare(self._draw(N_DRAWS, np.random.default_rng(0)))

    def _compare(self, draws: Array) -> None:
        require_agreement(self.name, self.pmf if self._integer else self.pdf, draws)

    def _log_inside(self, x: Any) -> Any:
        values = self.source.logpmf(x) if self._integer else self.source.logpdf(x)
        return values if isinstance(x, Traced) else np.where(np.isinf(x), -np.inf, values)

    def _cdf(self, x: Array) -> Any:
        # The newer discrete kind interpolates between integers.
        return self.source.cdf(np.floor(x) if self._integer else x)

    def _log_mass(self, low: Any, high: Any) -> float:
        with quietly():
            if self._integer and high - low < _FEW_TERMS:
                return self._log_mass_from_density(low, high)
            return super()._log_mass(low, high)


@attrs.frozen(slots=False, eq=False, repr=False)
class WrappedFrozen(Wrapped):
    """A frozen ``rv_continuous`` or ``rv_discrete``."""

    def writes(self, *methods: str) -> bool:
        """Whether the class has its own form of any of these, and not SciPy's fall-back."""
        generic = ("rv_continuous", "rv_discrete", "rv_generic")
        classes = [cls for cls in type(self.source.dist).__mro__ if cls.__name__ not in generic]
        return any(method in vars(cls) for cls in classes for method in methods)

    @cached_property
    def _inherits_stale_log(self) -> bool:
        """Whether a subclass has rewritten its parent's density, but not the parent's logarithm."""
        name = "pmf" if self._integer else "pdf"
        for cls in type(self.source.dist).__mro__:
            if f"_log{name}" in vars(cls):
                return False
            if f"_{name}" in vars(cls):
                return self.writes(f"_log{name}")
        return False

    def _log_inside(self, x: Any) -> Any:
        if not self._inherits_stale_log:
            return super()._log_inside(x)
        return np.log(self.source.pmf(x) if self._integer else self.source.pdf(x))

    def takes_arrays(self) -> bool:
        """SciPy passes arrays even for one point, which `math` and `if` may refuse."""
        try:
            with quietly():
                self._log_inside(self._box.spread(2))
        except (TypeError, ValueError):
            return False
        return True

    def _require_agreement(self) -> None:
        if self.writes("rvs") and not self.writes("pdf"):
            self._require_placed()
        if self.writes("rvs", "_rvs"):
            self._compare(self._draw(N_DRAWS, np.random.default_rng(0)))
        elif self.log_normalizer is None and self.writes("_ppf", "_cdf"):
            # It draws by inversion, which may be slow and adds no error of its own.
            quantiles = self.source.ppf((np.arange(N_RANGES) + 0.5) / N_RANGES)
            self._compare(quantiles.astype(self._box.dtype))

    def _require_placed(self) -> None:
        """SciPy shifts and scales the density. A class's own ``rvs`` may not do the same."""
        generator, shapes = self.source.dist, named_parameters(self.source)
        loc, scale = shapes.pop("loc", 0), shapes.pop("scale", 1)
        if (loc, scale) == (0, 1):
            return
        standard = generator.rvs(**shapes, size=N_DRAWS, random_state=np.random.default_rng(0))
        draws = self._draw(N_DRAWS, np.random.default_rng(0))
        if not np.allclose(draws, loc + scale * standard, atol=0):
            raise DensityError(
                f"The draws of the proposal {self.name} disagree with its density: SciPy's rvs "
                "does not apply loc and scale as its pdf does. Use another proposal, or leave "
                "the proposal out."
            )

    def _variance(self) -> Any:
        return self.source.var()

    def _variates(self, n: int, rng: np.random.Generator) -> Any:
        return self.source.rvs(size=n, random_state=rng)

    def _log_mass(self, low: Any, high: Any) -> float:
        if self._integer and not self.writes("_cdf"):
            reach = (high if high < np.inf else low) - self.support[0]
            if reach > _LONGEST_CDF:
                return self._log_mass_from_density(low, high)
        log_mass = super()._log_mass(low, high)
        if np.isnan(log_mass) and self.support[1] == np.inf and self.writes("_sf", "_logsf"):
            # The tail is too long to add up, but this survival function is not 1 − cdf.
            with quietly():
                outer, inner = self.source.logsf([low - self._integer, high])
            if outer - inner > LEAST_DIFFERENCE:
                return float(outer + np.log(-np.expm1(inner - outer)))
        return log_mass


@attrs.frozen(slots=False, eq=False, repr=False)
class WrappedPointwise(WrappedFrozen):
    """A user's subclass whose ``_pdf`` or its like was written for one number."""

    shapes: tuple[Any, ...]
    loc: float
    scale: float

    @cached_property
    def _standard(self) -> Target:
        name = "pmf" if self._integer else "pdf"
        name = f"log{name}" if self.writes(f"_log{name}") and not self._inherits_stale_log else name
        generator = self.source.dist
        formula = Formula(getattr(generator, f"_{name}"), name, self.shapes)
        return FunctionTarget(formula, generator.support(*self.shapes))

    def _log_inside(self, x: Any) -> Any:
        log_density = self._standard.logpmf if self._integer else self._standard.logpdf
        return log_density(standardise(x, self.loc, self.scale)) - np.log(self.scale)


@attrs.frozen(slots=False, eq=False, repr=False)
class WrappedCircular(WrappedFrozen):
    """SciPy's von Mises distribution, on the one turn that is centred on its ``loc``.

    SciPy gives the periodic density the whole line as its support, and folds its draws into
    [−π, π] whatever loc and scale are, so that neither agrees with its cdf.
    """

    kappa: float
    loc: float
    scale: float

    @cached_property
    def support(self) -> tuple[float, float]:
        return (self.loc - np.pi * self.scale, self.loc + np.pi * self.scale)

    def _require_agreement(self) -> None:
        """The draws are NumPy's."""

    def _variates(self, n: int, rng: np.random.Generator) -> Any:
        return self.loc + self.scale * rng.vonmises(0.0, self.kappa, n)
