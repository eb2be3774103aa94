"""The samplers, which compose the layers below them."""
