"""The accept/reject step, and the streams, buffer, workers and counts around it."""
