"""Our families inside a user's density, with the point as their parameter."""

import numpy as np
import pytest
from checks import assert_law, grid_cdf
from scipy import stats

import rejsamp as rs

DATA = np.random.default_rng(0).gamma(3, size=30)
SHARES, PAIRS = DATA / 10, DATA.reshape(-1, 2)

# fmt: off
MODELS = {
    "mean": (lambda t: rs.Normal(t, 2).logpdf(DATA), lambda t: stats.norm.logpdf(DATA, t, 2)),
    "scale": (lambda t: rs.Normal(3, t).logpdf(DATA), lambda t: stats.norm.logpdf(DATA, 3, t)),
    "cauchy": (lambda t: rs.Cauchy(t, t).logpdf(DATA), lambda t: stats.cauchy.logpdf(DATA, t, t)),
    "df": (lambda t: rs.StudentT(t, 3).logpdf(DATA), lambda t: stats.t.logpdf(DATA, t, 3)),
    "gamma": (lambda t: rs.Gamma(t).logpdf(DATA), lambda t: stats.gamma.logpdf(DATA, t)),
    "weibull": (lambda t: rs.Weibull(t, 3).logpdf(DATA),
                lambda t: stats.weibull_min.logpdf(DATA, t, 0, 3)),
    "beta": (lambda t: rs.Beta(t, 3).logpdf(SHARES), lambda t: stats.beta.logpdf(SHARES, t, 3)),
    "lower end": (lambda t: rs.Exponential(9, loc=t).logpdf(DATA),
                  lambda t: stats.expon.logpdf(DATA, t, 9)),
    "upper end": (lambda t: rs.Uniform(0, t).logpdf(DATA),
                  lambda t: stats.uniform.logpdf(DATA, 0, t)),
    "vector": (lambda t: rs.MultivariateNormal([t, 2 * t], 1).logpdf(PAIRS),
               lambda t: stats.norm.logpdf(DATA, t * np.tile([1, 2], 15))),
    "product": (lambda t: rs.Product([rs.Normal(t), rs.Normal(t)]).logpdf(PAIRS),
                lambda t: stats.norm.logpdf(DATA, t)),
    "weight": (lambda t: rs.Mixture([rs.Normal(1), rs.Normal(4)], [t, 1]).logpdf(DATA),
               lambda t: np.log((t * stats.norm.pdf(DATA, 1) + stats.norm.pdf(DATA, 4)) / (t + 1))),
    "cdf": (lambda t: np.log(rs.Normal(t).cdf(DATA)), lambda t: stats.norm.logcdf(DATA, t)),
}
# fmt: on


@pytest.mark.parametrize("name", MODELS)
def test_the_posterior_is_proven_and_right(name):
    ours, oracle = MODELS[name]
    target = rs.Target.from_logpdf(lambda t: ours(t).sum(), (0, 12))
    draws = rs.RejectionSampler(target, require_proof=True, rng=0).sample(10_000)
    assert_law(draws, grid_cdf(lambda t: oracle(t[:, None]).sum(axis=1), 1e-9, 12, 20_001))
