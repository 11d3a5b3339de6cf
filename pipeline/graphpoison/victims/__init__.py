"""Victims: from a graph and its labelled rows to the influence matrix K, for which `scores = K @ labels`.

Each victim has a file of its own. `model.py` says what a victim must provide, and `label_propagation.py` is the
shortest example. `influence.py` holds K, and `parts/` the methods from which victims are built.
"""
