"""The one adapter that calls a user's function."""
