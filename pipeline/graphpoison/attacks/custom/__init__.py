"""The adapter for a user's own threat or solver."""
