"""Ready graphs: edge lists, tables of node numbers, and networkx graphs with their nodes' attributes."""
