"""Costly results, kept on disk under a hash of all that they depend on."""
