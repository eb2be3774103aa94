"""Envelopes for a density with parameters: one step hat in x for each box of their values."""
