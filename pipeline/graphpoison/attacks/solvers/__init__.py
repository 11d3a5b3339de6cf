"""One file a solver: its name, its options, what it supports, and the method that it calls."""
