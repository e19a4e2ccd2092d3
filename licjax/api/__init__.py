"""Implements the public names of `licjax`, which the commands call too."""
