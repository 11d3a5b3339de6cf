"""Moved and inserted rows on any victim: a search that needs no gradient, and its baselines."""
