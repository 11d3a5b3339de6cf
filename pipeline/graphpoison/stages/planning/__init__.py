"""How a request is checked, and what is picked where it says "auto"."""
