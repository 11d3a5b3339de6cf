"""Stored files, and the cache."""
