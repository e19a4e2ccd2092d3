"""Compiling: what XLA is told, jitted programs, and their cache on disk."""
