"""Attacks that shift regression labels. Each minimises a quadratic over a ball, perhaps on a few labels."""
