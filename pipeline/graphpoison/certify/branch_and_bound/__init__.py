"""The branch and bound behind `certify.flips`. docs/proof.md gives the argument as a whole."""
