"""Attacks that give a few labels another class."""
