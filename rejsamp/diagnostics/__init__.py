"""Counts, verification and plots."""
