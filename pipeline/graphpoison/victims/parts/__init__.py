"""What several victims share."""
