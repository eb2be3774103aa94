"""Densities of the kinds that a search of public code turns up, each in the idiom found there."""

import functools
import math
from dataclasses import dataclass
from math import exp, factorial, lgamma, log
from typing import NamedTuple

import numpy as np
from scipy import constants, integrate, special, stats

INF = np.inf
LINE, POSITIVE, PLANE = (-INF, INF), (0, INF), [(-INF, INF)] * 2


class Case(NamedTuple):
    function: object
    support: object
    kind: str
    takes_arrays: bool


DENSITIES = {}


def density(support, kind="pdf", arrays=False):
    def enter(function):
        DENSITIES[function.__name__] = Case(function, support, kind, arrays)
        return function

    return enter


# Tutorials on sampling.


@density(LINE)
def ramp(x):
    return 3 * x * x if 0 <= x <= 1 else 0


@density((0.02, 0.98))
def rippled_arch(x):
    phase = np.pi * (x - 0.5)
    return np.cos(phase) + 0.03 * np.sin(24 * phase)


@density(LINE)
def modulated_normal(x):
    return np.exp(-(x**2) / 2) * (1 + 0.6 * np.sin(4 * x))


@density(LINE)
def generator_mixture(x):
    parts = zip(np.array([0.7, 0.3]), np.array([-1.0, 2.2]), np.array([0.6, 0.2]), strict=True)
    return sum(
        w * np.exp(-0.5 * ((x - m) / s) ** 2) / (s * math.sqrt(2 * math.pi)) for w, m, s in parts
    )


@density((0, 1))
def coin_posterior(p, family=stats.binom, prior=stats.beta(8, 8)):  # noqa: B008
    return family(n=80, p=p).pmf(31) * prior.pdf(p)


@density((0, 1), "logpdf")
def floored_log_posterior(p):
    return np.log(p**9 * (1 - p) ** 4 + 1e-300) + np.log(stats.beta.pdf(p, 2, 2) + 1e-300)


SCALES = np.exp(np.linspace(-3, 3, 41))


@density((-200, 200), arrays=True)
def scale_mixture(x):
    mixed = stats.norm.pdf(np.asarray(x, float)[..., None], 0, SCALES) @ stats.norm.pdf(
        np.log(SCALES)
    )
    return np.where(np.isfinite(mixed) & (mixed > 0), mixed, 1e-300)


# Physics and astronomy.


class _Occupation(stats.rv_continuous):
    def _pdf(self, energy, level, heat):
        self.level, self.heat = level, heat
        return 1 / (np.exp((energy - level) / (8.617e-5 * heat)) + 1)


OCCUPATION = _Occupation(a=0)


@density(POSITIVE)
def fermi_dirac(energy):
    return OCCUPATION.pdf(energy, 0.4, 300)


@density((1, INF))
def juttner_in_gamma(gamma, heat=0.4):
    gamma = np.maximum(gamma, 1 + 1e-7)
    scale = heat * special.kn(2, 1 / heat)
    if scale == 0:
        scale = 1.0
    return np.sqrt(1 - gamma**-2) * gamma**2 * np.exp(-gamma / heat) / scale


@density(LINE)
def juttner_in_momentum(u, heat=2.0):
    return np.heaviside(u, 0) * u**2 * np.exp(-np.sqrt(u**2 + 1) / heat) / special.kv(2, 1 / heat)


@density((0, 1))
def juttner_in_speed(beta, heat=0.3):
    gamma = (1 - beta**2) ** -0.5
    return beta**2 * gamma**5 * exp(-gamma / heat)


@density(POSITIVE)
def lognormal_masses(m):
    return np.exp(-((np.log10(m) - np.log10(0.2)) ** 2) / (2 * 0.55**2)) / (m * np.log(10))


@density((0.01, INF))
def broken_power_law(m):
    light, middle = m**-0.3 * (m < 0.08), 0.08 * m**-1.3 * (m >= 0.08) * (m < 0.5)
    return light + middle + 0.04 * m**-2.3 * (m >= 0.5)


@density(POSITIVE)
def planck(wavelength, temperature=5200.0):
    h, c = constants.h, constants.c
    return (
        2
        * h
        * c**2
        / (wavelength**5 * (np.exp(h * c / (wavelength * constants.k * temperature)) - 1.0))
    )


@density(POSITIVE)
def hydrogen_radius(r, n=5, angular=1):
    rho = 2 * r / n
    radial = (
        special.genlaguerre(n - angular - 1, 2 * angular + 1)(rho) * rho**angular * np.exp(-rho / 2)
    )
    return np.abs(radial) ** 2 * r**2


WIDTHS, AMPLITUDES = np.array([0.11, 0.41, 2.2, 9.0]), np.array([0.06, 0.2, 0.22, -0.03])


@density(POSITIVE, arrays=True)
def gaussian_orbital(r):
    terms = AMPLITUDES[:, None] * np.exp(-WIDTHS[:, None] * np.asarray(r)[None, :] ** 2)
    return r**2 * np.sum(terms, axis=0) ** 2


@density(LINE, arrays=True)
def halo_line(energy, escape=2.4):
    y = np.abs(np.asarray(energy) - 0.5) / 7e-4
    shape = np.zeros(y.shape)
    shape[y < escape] = np.exp(-(y[y < escape] ** 2)) - np.exp(-(escape**2))
    return shape


@density((0, 12))
def projected_halo(r):
    if r < 1:
        arc = math.atanh(math.sqrt((1 - r) / (1 + r))) / math.sqrt(1 - r**2)
    elif r > 1:
        arc = math.atan(math.sqrt((r - 1) / (r + 1))) / math.sqrt(r**2 - 1)
    else:
        return r / 3
    return r * (1 - 2 * arc) / (r**2 - 1)


REDSHIFTS = np.linspace(0, 4, 400)
RATES = REDSHIFTS**2 / (1 + (REDSHIFTS / 1.6) ** 4)


@density(LINE)
def tabulated_redshift(z):
    return np.where(
        (z > 0) & (z <= 4), np.interp(np.asarray(z, dtype=float), REDSHIFTS, RATES), 0.0
    )


@density((0, 3))
def integrated_redshift(z):
    def slowness(z):
        return (0.3 * (1 + z) ** 3 + 0.7) ** -0.5

    return integrate.quad(slowness, 0, z)[0] ** 2 * slowness(z) / (1 + z)


@density(POSITIVE, arrays=True)
def sphere_scattering(q, radius=30.0):
    x = np.asarray(q, float) * radius
    amplitude = np.ones_like(x)
    far = np.abs(x) > 1e-5
    amplitude[far] = 3 * (np.sin(x[far]) - x[far] * np.cos(x[far])) / x[far] ** 3
    if np.any(~far):
        amplitude[~far] = 1 - x[~far] ** 2 / 10
    return amplitude**2


@density(LINE, arrays=True)
def airy_beam(angle, width=0.2):
    x = np.atleast_1d(angle) * 3.2327 / width
    gain = np.atleast_1d((2 * special.j1(x) / x) ** 2)
    gain[x == 0] = 1
    return gain


@density(POSITIVE)
def sea_state(f, peak=0.12):
    spread = 0.07 if f <= peak else 0.09
    sharpening = 3.3 ** math.exp(-((f - peak) ** 2) / (2 * spread * spread * peak * peak))
    return sharpening * f**-5 * math.exp(-1.25 * (peak / f) ** 4)


@density((0.02, 2), arrays=True)
def sea_state_by_index(f, peak=0.12):
    spectrum = np.ones(len(f))
    for i in range(len(f)):
        ratio = np.divide(f[i], peak)
        spread = 0.07 if f[i] <= peak else 0.09
        spectrum[i] = np.power(ratio, -5) * np.exp(-1.25 * np.power(ratio, -4))
        spectrum[i] *= np.power(3.3, np.exp(-0.5 * np.square((ratio - 1) / spread)))
    return spectrum


@density(LINE, arrays=True)
def crystal_ball_by_masks(x, join=1.3, n=3.5):
    z = (np.asarray(x, dtype=float) - 91) / 2
    shape, tail = np.exp(-0.5 * z * z), z < -join
    shape[tail] = np.exp(n * np.log(n / join) - join**2 / 2 - n * np.log(n / join - join - z[tail]))
    return shape


@density(LINE, arrays=True)
def crystal_ball_in_complex(x, join=1.3, n=3.5):
    # The complex base keeps the fractional power from being NaN where it is switched off.
    z = x + 0j
    shape = 0.0 * z
    shape += (z > -join) * np.exp(-(z**2) / 2)
    shape += (z <= -join) * (n / join) ** n * np.exp(-(join**2) / 2) * (n / join - join - z) ** -n
    return shape.real


@density(POSITIVE, arrays=True)
def turbulent_irradiance(light, a=4.2, b=1.4):
    light = np.asarray(light, dtype=float)
    pdf, lit = np.zeros_like(light), light > 0
    pdf[lit] = light[lit] ** ((a + b) / 2 - 1) * special.kv(a - b, 2 * np.sqrt(a * b * light[lit]))
    return pdf


# Finance, psychology and random matrices.


@dataclass
class Returns:
    steepness: float = 40.0
    skew: float = -8.0
    scale: float = 0.02


@density(LINE)
def normal_inverse_gaussian(x, p=Returns()):  # noqa: B008
    distance = np.sqrt(p.scale**2 + x * x)
    argument = p.steepness * distance
    scaled = special.kv(1, argument) * np.exp(argument)
    return np.maximum(np.exp(p.skew * x - argument) * scaled / distance, 0.0)


@density(LINE)
def jump_diffusion(x, rate=1.2):
    total = 0
    for jumps in range(18):
        variance = 0.04 + 0.25 * jumps
        weight = rate**jumps / (factorial(jumps) * np.sqrt(2 * np.pi * variance))
        total += weight * np.exp(-((x + 0.1 * jumps) ** 2) / (2 * variance))
    return total


@density(LINE)
def ex_gaussian(t, mean=0.4, sd=0.05, rate=6.0):
    edge = mean + rate * sd**2
    return np.exp(rate * ((mean + edge) / 2 - t)) * (
        1.0 - special.erf((edge - t) / (np.sqrt(2) * sd))
    )


@density((0.02, INF))
def first_passage(t, drift=0.8, gap=1.5, start=0.4):
    if t <= 0:
        return 0.0
    decay = math.pi**2 * t / (2 * gap * gap)
    series = sum(k * math.sin(k * math.pi * start) * math.exp(-k * k * decay) for k in range(1, 31))
    return max(0.0, series * math.exp(-drift * drift * t / 2))


@density((-300, INF))
def shifted_gamma(x, shape=10, scale=20):
    assert x >= -300
    return math.pow(x + 300, shape - 1) * math.exp(-(x + 300) / scale) / math.gamma(shape)


EDGES = (1 + np.array([-1, 1]) * np.sqrt(0.3)) ** 2


@density(POSITIVE)
def eigenvalues_by_isnan(x):
    y = np.sqrt((EDGES[1] - x) * (x - EDGES[0])) / x
    return 0 if np.isnan(y) else y


@density(LINE, arrays=True)
def eigenvalues_overwritten(x):
    y = np.sqrt((EDGES[1] - x) * (x - EDGES[0])) / x
    y[x < EDGES[0]] = 0
    y[x > EDGES[1]] = 0
    return y


# Counts.


@density(POSITIVE, "pmf")
def goals(k, rate=1.4):
    if k < 0 or rate <= 0:
        return 0.0
    try:
        return math.pow(rate, k) * math.exp(-rate) / math.factorial(k)
    except Exception:
        return 0.0


@density(POSITIVE, "pmf")
def goals_by_loop(k, rate=2.6):
    log_factorial = 0.0
    for i in range(2, k + 1):
        log_factorial += math.log(i)
    return min(1, max(0, math.exp(k * math.log(rate) - rate - log_factorial)))


@density(POSITIVE, "pmf")
def delays(k, size=2.7, mean=9.0):
    return stats.nbinom.pmf(k, size, size / (size + mean))


def _log_beta(a, b):
    return lgamma(a) + lgamma(b) - lgamma(a + b)


@density(POSITIVE, "pmf")
@functools.lru_cache(maxsize=512)
def votes(k, n=25, a=1.8, b=0.7):
    if k < 0 or k > n:
        return 0.0
    return exp(log(math.comb(n, k)) + _log_beta(k + a, n - k + b) - _log_beta(a, b))


# In the plane.


@density(PLANE, "logpdf")
def gibbs_exercise(x, y):
    if x <= 0:
        return -np.inf
    return 2 * np.log(x) - x * (y**2 + 4) - y**2 + 2 * y


@density(PLANE, arrays=True)
def stacked_normals(x, y):
    points = np.stack([x, y], axis=-1)
    left = stats.multivariate_normal.pdf(points, mean=[-1.5, 0], cov=[[0.6, 0.3], [0.3, 0.4]])
    return 2 * left + stats.multivariate_normal.pdf(np.dstack((x, y)), mean=[1, 1], cov=0.3)


@density(PLANE, arrays=True)
def three_blobs(x, y):
    total = 0.0
    for (cx, cy), weight in zip([(-2, 1), (2, 0), (0, -3)], [0.2, 0.5, 0.3], strict=True):
        total += weight * np.exp(-((x - cx) ** 2 + (y - cy) ** 2) / 0.5)
    total /= 0.5 * np.pi
    return total


@density([(-1, 1)] * 2)
def floored_spot(x, y):
    return max(np.exp(-(x**2 + y**2) / 0.1), 1e-3)


@density([(-4, 4)] * 2, arrays=True)
def airy_disc(x, y):
    r = np.sqrt(x**2 + (y / 1.3) ** 2)
    r *= np.pi
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(r == 0, 1.0, (2 * special.j1(r) / r) ** 2)
