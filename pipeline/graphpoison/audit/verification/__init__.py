"""The labels to verify, so that an attacker can do least with the others."""
