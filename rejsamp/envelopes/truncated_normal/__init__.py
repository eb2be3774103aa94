"""The proven envelope of a normal on a box, by minimax exponential tilting."""
