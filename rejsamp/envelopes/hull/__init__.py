"""Piecewise exponential hulls, for the adaptive samplers."""
