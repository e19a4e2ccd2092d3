"""Reads data sets: the pictures of a folder, their splits and boxes, and which of them a run has seen."""
