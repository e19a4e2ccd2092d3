"""The products behind the layers, in the forms that XLA runs fastest. Models never import these."""
