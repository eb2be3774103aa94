"""From a user's function to an expression graph."""
