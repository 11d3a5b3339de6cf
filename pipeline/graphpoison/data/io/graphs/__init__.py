"""Graphs that come as tables, and so must be told from features: edge lists and tables of node numbers."""
