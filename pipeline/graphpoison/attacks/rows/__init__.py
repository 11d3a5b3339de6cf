"""Attacks that move labelled rows or insert new ones, and so change the graph and K."""
