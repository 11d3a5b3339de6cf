"""The formats of stored files, and how old ones are brought up to date."""
