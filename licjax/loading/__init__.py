"""Finds and reads the bundle that a user names: shipped weights, a workdir, a file or a bucket's URL."""
