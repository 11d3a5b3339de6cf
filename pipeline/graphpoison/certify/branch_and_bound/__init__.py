"""The branch and bound behind `defense.bound`. docs/proof.md gives the argument as a whole."""
