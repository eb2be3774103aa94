"""Another of the user's modules."""

import math

WIDTH = 2.0


def bump(x, centre=0.0):
    return math.exp(-(((x - centre) / WIDTH) ** 2))


class Prior:
    def __init__(self, scale):
        self.scale = float(scale)

    @property
    def log_constant(self):
        return -math.log(self.scale)

    def __call__(self, x):
        return self.log_constant - abs(x) / self.scale


class PositivePrior(Prior):
    def __call__(self, x):
        return super().__call__(x) + math.log(2) if x > 0 else -math.inf
