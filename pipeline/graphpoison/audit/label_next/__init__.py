"""The unlabelled rows that are most worth labelling."""
