"""Tables: cells from a file or a DataFrame, their layout, and columns turned into features."""
