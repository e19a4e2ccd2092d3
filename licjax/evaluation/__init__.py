"""Scores models and classical codecs on the files that they write, and compares their curves."""
