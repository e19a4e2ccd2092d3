"""Arithmetic that gives the same bits on every machine, in which entropy models run when they code."""
