"""Attacks that move real-valued labels."""
