"""Envelopes: refining cells, finding M, and drawing from under the hat."""
