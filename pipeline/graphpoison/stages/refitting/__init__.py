"""Fresh fits: of the victim on poisoned data, and of the other models that a run names."""
