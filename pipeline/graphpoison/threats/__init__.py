"""One file for each thing that an attacker may change. The config calls a threat a `constraint`."""
