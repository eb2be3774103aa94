"""The automatic univariate envelope: a step function."""
