"""Whose labels to doubt."""
