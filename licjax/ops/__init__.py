"""Computes the layers' products in the ways that XLA runs fastest. Models never import these."""
