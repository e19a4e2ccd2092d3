"""Runs any model on samples: tiles, rate levels, the search, the range-coded payload, and bundles."""
