"""Searches for modes and maxima. They return values and change nothing."""
