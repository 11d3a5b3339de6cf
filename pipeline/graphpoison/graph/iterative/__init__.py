"""Iterative Laplacian solves, each with a proven error."""
