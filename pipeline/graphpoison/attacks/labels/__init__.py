"""Attacks on the labels. They leave K as it is, so their harm can be bounded."""
