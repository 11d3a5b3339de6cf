"""The certificates for a sparse K. Their cost follows the stored entries, and a row meets only its own rivals."""
