"""A target bound once, and a target paired with a proposal."""
