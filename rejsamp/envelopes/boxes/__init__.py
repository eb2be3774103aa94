"""The proven multivariate envelope: the exponential of a plane on each box."""
