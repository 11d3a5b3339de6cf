"""Feature poisoning: move the labelled rows, and with them the graph."""
