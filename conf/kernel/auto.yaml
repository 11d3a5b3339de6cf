# The data's own graph, if it has one. Otherwise, with gamma=distances, the neighbour graph of an audit.
# With any other gamma: gaussian where the exact solve is quick, else knn.
name: auto
gamma: null # a number, auto or distances; null follows the data set
k: 10
