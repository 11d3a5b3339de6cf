# The equal vote of all the labels in a row's community of the graph. For classes only.
name: community_vote
communities_from: all # or unlabeled, so that no labelled row shapes a community
n_neighbors: 10 # of each row, in the graph that is divided
resolution: auto # or a number; higher gives more communities
