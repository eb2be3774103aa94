"""A density as an expression graph: tracing, intervals, derivatives and log space."""
