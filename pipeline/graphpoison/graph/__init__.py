"""Graphs over the rows: their weights, their Laplacian solves and their communities."""
