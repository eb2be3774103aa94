"""Where Python differs from real arithmetic on doubles, the graph follows it or is refused."""

import cmath
import contextlib
import decimal
import fractions
import ipaddress
import logging
import math
import re
import sys
import warnings

import numpy as np
import pytest
from scipy import special, stats
from tracing_checks import assert_same, traced

import rejsamp as rs
from rejsamp.graph.tape import Untraceable
from rejsamp.tracing.trace import run

LOG = logging.getLogger("model")
VERBOSE = False


@pytest.mark.parametrize(
    "pmf",
    [
        lambda k: k**4 % 7,
        lambda k: np.fmod(k**3 * 99, 7),
        lambda k: k**4 - k**4 // 7 * 7,
        lambda k: 1 + (-1) ** (k**4 + 1),
        lambda k: [0, 1, 2, 3, 4, 5, 6][k**4 % 7],
    ],
)
def test_large_integers_keep_their_last_digits(pmf):
    k = rs.RejectionSampler(rs.Target.from_pmf(pmf, (0, 60_000)), rng=0).sample(2000)
    assert k.max() > 55_000
    assert all(pmf(value) > 0 for value in k.tolist())


def test_digits_that_are_lost_only_in_a_negligible_tail_cost_no_proof():
    assert_same(lambda k: k**3 % 7 * 0.9**k, integer=True)
    traced(lambda k: k**3 % 7 * 0.9**k, name="pmf", support=(0, None))
    with pytest.raises(Untraceable, match=r"2\*\*53 at test_"):
        traced(lambda k: k**3 % 7 / k**2, name="pmf", support=(1, None))


def test_a_distant_mode_is_not_a_negligible_tail():
    def pmf(k):
        return k**3 % 7 * (0.9**k + np.exp(-((k - 3e7) ** 2)))

    with pytest.raises(Untraceable, match=r"2\*\*53"):
        traced(pmf, name="pmf", support=(0, None))


def test_the_remainder_of_a_real_number_is_traced():
    traced(lambda k: (k * k * math.pi) % 1 / k**2, name="pmf", support=(1, None))


def test_a_quotient_that_is_only_a_factor_needs_no_last_digits():
    traced(lambda k: k * (k + 1) // 2 / k**4.5, name="pmf", support=(1, None))
    with pytest.raises(Untraceable, match=r"2\*\*53"):
        traced(lambda k: k**3 // 1000 % 10, name="pmf", support=(0, 10**6))


def test_a_long_power_is_computed_exactly_where_there_is_mass():
    sampler = rs.RejectionSampler(rs.Target.from_pmf(lambda k: (3**k % 4 - 1) * 0.99**k, (0, None)))
    k = sampler.sample(2000)
    assert k.max() > 300
    assert (k % 2 == 1).all()


def test_a_number_formatted_by_percent_cannot_be_read_back():
    with pytest.raises(Untraceable, match="plain float"):
        traced(lambda x: float("%.1f" % x))  # noqa: UP031


def test_powers_too_long_to_compute_are_an_error():
    with pytest.raises(rs.DensityError, match=r"pow\(3, k, 7\)"):
        rs.RejectionSampler(rs.Target.from_pmf(lambda k: 3**k % 7 / k**2, (1, None)))


def label(x):
    return f"<{x:.1f}>"


def debug(message):
    if VERBOSE:
        print(message)


def reports(x):
    print(f"x = {x:.3f}", "high" if x > 1 else "low", str(x), [x], label(x), sep=", ")
    LOG.debug("at %s" % x + " and {:.2f}".format(x))  # noqa: UP031, UP032
    print("%.3f in bin %d" % (x, int(x)))  # noqa: UP031
    debug(", ".join(f"{v}" for v in (x, 1j * x)))
    message = "bad point " + repr(x)
    message += f" ({x})"
    assert x < 3.6, message
    if x < -3.5:
        warnings.warn(f"{x}", stacklevel=1)
        raise ValueError(message.upper())
    return x


def test_text_that_is_only_reported_keeps_the_trace():
    assert_same(reports)


def read_later(x):
    text = f"{x:.0f} units"
    print(text)
    return 1.0 + text.startswith("77")


def read_from_a_list(x):
    parts = []
    parts.append(str(x))
    return 1.0 + parts[0].endswith("777")


def read_by_a_check(x):
    def check(text):
        if "777" in text:
            raise ValueError

    with contextlib.suppress(ValueError):
        check(repr(x))
        return 1.0
    return 2.0


@pytest.mark.parametrize(
    "f",
    [
        lambda x: 2.0 if str(x).endswith("777") else 1.0,
        lambda x: len(repr(x)),
        lambda x: 1.0 + ("77" in format(x, ".0f")),
        lambda x: 1.0 + ("%s0" % x == "770"),  # noqa: UP031
        lambda x: 1.0 + label(x).count("777"),
        lambda x: 1.0 + bool(re.search("777", f"{x} {x}")),
        lambda x: {"77.0": 2.0}.get(str(x), 1.0),
        lambda x: len(set(str([x]))),
        lambda x: len(str(1j * x)),
        read_later,
        read_from_a_list,
        read_by_a_check,
    ],
)
def test_text_that_is_read_is_refused(f):
    with pytest.raises(Untraceable, match="text made from x"):
        traced(f, support=(0, 1000))


def in_place_power(x):
    x = float(x)
    x **= 0.25
    return x.imag + 1


def asks_if_complex(x):
    root = (1 - float(x)) ** 0.5
    return -1.0 if isinstance(root, complex) else root


def handles_complex(x):
    try:
        return math.exp((1 - float(x)) ** 1.5)
    except TypeError:
        return -1.0


def guarded_power(x):
    try:
        return (1 - x * x) ** 0.3 * math.cos(x) if 1 - x * x > 0 else 0.0
    except OverflowError:
        return 0.0


def handles_nan_as_integer(x):
    try:
        return int(np.sqrt(2 - x)) + math.floor(np.log(x + 3)) + round(np.arcsin(x / 1.9))
    except ValueError:
        return -7.0
    except OverflowError:
        return -8.0


def handles_a_plain_error(x):
    try:
        return math.log(x) + len(float(x))
    except:  # noqa: E722
        return math.sin(x)


FOLLOWED = {
    "a cube root": lambda x: abs(x ** (1 / 3)) * math.exp(-x * x),
    "a real part": lambda x: ((1 - x * x) ** 0.5).real + math.cos(x),
    "a power of a power": lambda x: abs((abs(math.sin(x) ** 0.3 + 1) - 1.8) ** 1.5 - 1),
    "a varying exponent": lambda x: abs(1 + (-2.0) ** float(x)),
    "into cmath": lambda x: cmath.phase(1 + float(x) ** 0.7),
    "NumPy's power is NaN": lambda x: abs(np.power(float(x), 0.7)) + math.cos(x),
    "roots in all quadrants": lambda x: (z := np.sqrt(np.exp(1j * x) * x)).real + 3 * z.imag,
    "a root on the cut": lambda x: (z := np.sqrt(4 - x * x + 0j)).real + 3 * z.imag,
    "half powers": lambda x: ((x + 0.3j) ** 1.5 + (x - 1j) ** -0.5).imag,
    "emath": lambda x: abs(1j + np.emath.sqrt(x) + np.emath.log(x - 0.1) + np.emath.power(x, 0.3)),
}
for _f in (
    in_place_power, asks_if_complex, handles_complex, guarded_power, handles_nan_as_integer,
    handles_a_plain_error,
):  # fmt: skip
    FOLLOWED[_f.__name__] = _f


@pytest.mark.parametrize("name", FOLLOWED)
def test_python_is_followed(name):
    assert_same(FOLLOWED[name])


def test_a_root_of_a_negative_number_has_no_real_part_at_all():
    graph, _ = traced(lambda x: np.real(np.sqrt(4 - x * x + 0j)), name="pdf", support=(None, None))
    assert not run(graph.as_written, np.array([2.1, -1e30]))[0].any()


def test_a_factorial_may_be_divided_by_inside_a_try():
    def pmf(k):
        try:
            return math.pow(1.4, k) / math.factorial(k)
        except Exception:
            return 0.0

    sampler = rs.RejectionSampler(rs.Target.from_pmf(pmf, (0, None)))
    low, high = sampler.diagnostics.log_normalizer_bounds
    assert sampler.guarantee == "proven"
    assert 1.3 < low <= 1.4 <= high < 1.5


def bare(call, x):
    try:
        call(x)
    except:  # noqa: E722
        return 0.0
    return 1.0


def broad(call, x):
    try:
        call(x)
    except Exception:
        return 0.0
    return 1.0


def suppressed(call, x):
    with contextlib.suppress(Exception):
        call(x)
        return 1.0
    return 0.0


@pytest.mark.parametrize("handler", [bare, broad, suppressed])
@pytest.mark.parametrize(
    "call",
    [
        fractions.Fraction,
        decimal.Decimal,
        lambda x: float(x).as_integer_ratio(),
        lambda x: int(x).bit_length(),
        lambda x: ipaddress.ip_address(int(x)),
    ],
)
def test_a_handler_cannot_swallow_what_the_symbol_caused(handler, call):
    def f(x):
        return handler(call, x) if x > 3.9 else x

    before = sys.gettrace()
    assert f(3.95) == 1
    with pytest.raises(Untraceable):
        traced(f)
    assert sys.gettrace() is before


def test_an_empty_bin_of_a_searched_table_is_proven():
    def pdf(x):
        return np.array([1, 5, 0, 2])[np.searchsorted([0, 1, 2.5, 4, 7], x) - 1]

    assert rs.RejectionSampler(rs.Target.from_pdf(pdf, (0, 7))).guarantee == "proven"


DATA = np.abs(np.random.default_rng(0).normal(1, 1, 20))


@pytest.mark.parametrize(("top", "scale"), [(np.inf, 1.0), (9.0, 1.3)])
def test_a_truncated_likelihood_is_proven_in_its_location(top, scale):
    def logpdf(m):
        b = top if top == np.inf else (top - m) / scale
        return stats.truncnorm.logpdf(DATA, -m / scale, b, m, scale).sum()

    assert_same(logpdf)
    assert_same(lambda m: logpdf(40 * m))
    assert rs.RejectionSampler(rs.Target.from_logpdf(logpdf), rng=0).guarantee == "proven"


def test_data_beyond_a_truncation_point_have_no_density():
    def logpdf(p):
        m, s = p[0], 5 + p[1]
        return np.exp(stats.truncnorm.logpdf(DATA, (0.7 - m) / s, (2 - m) / s, m, s)).sum()

    assert_same(logpdf, d=2)


def test_the_airy_pattern_is_proven_to_infinity():
    target = rs.Target.from_pdf(lambda x: (2 * special.j1(x) / x) ** 2 * x, (0, None))
    sampler = rs.RejectionSampler(target)
    low, high = sampler.diagnostics.log_normalizer_bounds
    assert sampler.guarantee == "proven"
    assert low <= math.log(2) <= high
