"""Makes the drawn and the derived pictures that the lossless model is trained on, beside the photos."""
