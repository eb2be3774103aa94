"""Densities that read their module's globals, which a spawned worker imports afresh."""

import numpy as np

import rejsamp as rs

TARGET_SCALE = PROPOSAL_SCALE = DRAW_SCALE = SQUEEZE_HEIGHT = 1.0
TAIL_STARTS = np.inf


def logpdf(x):
    return -((x / TARGET_SCALE) ** 2) / 2 - np.where(x > TAIL_STARTS, 1.0, 0.0)


def squeeze(x):
    return SQUEEZE_HEIGHT * (1 - x * x)


class Laplace(rs.Proposal):
    def logpdf(self, x):
        return -np.abs(x / PROPOSAL_SCALE) - np.log(2 * PROPOSAL_SCALE)

    def sample(self, size, rng):
        return rng.laplace(0, DRAW_SCALE, size)


class FixedLaplace(rs.Proposal):
    """Only its draws depend on a global."""

    def logpdf(self, x):
        return -np.abs(x / 2) - np.log(4)

    def sample(self, size, rng):
        return rng.laplace(0, DRAW_SCALE, size)
