"""Ready graphs: edge lists and weight matrices, with their labels."""
