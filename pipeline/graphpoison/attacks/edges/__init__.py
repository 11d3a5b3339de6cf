"""Edge poisoning: add and remove edges of a ready graph."""
