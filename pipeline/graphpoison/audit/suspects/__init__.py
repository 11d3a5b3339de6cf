"""The labels that may be wrong already."""
