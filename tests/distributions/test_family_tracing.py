"""Every ready-made density can be recorded as a graph, which is what a proof needs."""

import numpy as np
import pytest
from scipy import stats

from rejsamp import distributions as rd
from rejsamp.calling.caller import Caller
from rejsamp.support import Support
from rejsamp.tracing.trace import Graph

DATA = np.random.default_rng(0).normal(size=(20, 2))
COV = [[2, 1], [1, 3]]


@pytest.mark.parametrize(
    "source",
    [
        rd.Uniform(-1, 2),
        rd.Normal(3, 0.5),
        rd.Cauchy(-2, 3),
        rd.Exponential(2, loc=1),
        rd.Gamma(0.5, 2),
        rd.Beta(2.5, 6),
        rd.Beta(1, 1),
        rd.StudentT(4, 1, 2),
        rd.Weibull(3, 0.5, loc=2),
        rd.Tabulated([1, 2, 5], [0, 7, 1]),
        rd.Histogram([1, 0, 2], [0, 1, 3, 4]),
        rd.KernelDensity(DATA[:, 0]),
        rd.KernelDensity(DATA),
        rd.Mixture([rd.Uniform(-3, -2), rd.Gamma(2), stats.norm(5)]),
        rd.MultivariateNormal([1, 2], COV),
        rd.MultivariateT(3, [1, 2], COV),
        rd.Product([rd.Gamma(2), rd.Uniform()]),
        stats.rv_discrete(values=([1, 5, 10**9], [0.2, 0.3, 0.5])),
    ],
    ids=lambda source: type(source).__name__,
)
def test_the_graph_gives_the_same_values(source):
    target = rd.as_target(source)
    formula = target._formula()
    graph = Graph(Caller(formula, Support.parse(target.support, formula.integer)))
    draws = target.sample(100, 0)
    x = np.concatenate([draws, draws - 2, draws + 2]).astype(float)
    np.testing.assert_allclose(graph.evaluate(x)[0], formula.function(x), atol=1e-12)
