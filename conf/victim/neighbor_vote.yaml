# The vote of the nearest labelled rows, as in scikit-learn. It uses no graph.
name: neighbor_vote
n_neighbors: 5
weights: uniform # or distance
