"""The proofs: what no attack within the budget can exceed."""
