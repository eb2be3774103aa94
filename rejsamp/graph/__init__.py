"""A density as an expression graph: rules, intervals, derivatives and log space."""
