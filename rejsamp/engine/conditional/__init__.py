"""What changes as a conditional sampler draws: its boxes, the hats that it keeps, its counts."""
