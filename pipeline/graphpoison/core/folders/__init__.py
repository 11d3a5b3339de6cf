"""A folder belongs to one run: whose files are in it, and how one run takes the place of another."""
