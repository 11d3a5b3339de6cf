"""Exact Laplacian solves, by elimination."""
