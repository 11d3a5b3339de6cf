"""The labels to verify, and the labels that may be wrong already."""
