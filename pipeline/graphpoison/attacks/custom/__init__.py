"""A user's own solver or threat. core/user_code.py has what they share with a user's own victim."""
