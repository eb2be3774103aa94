"""The pictures behind `plot`."""
