"""Scoring models on real files."""
