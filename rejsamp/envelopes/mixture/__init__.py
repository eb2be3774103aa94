"""The estimated multivariate envelope: a fitted mixture of t distributions."""
