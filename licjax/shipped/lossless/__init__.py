"""The model behind `--lossless`, which learns from the picture that it codes."""
