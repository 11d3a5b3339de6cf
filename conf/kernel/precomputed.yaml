# The ready graph in dataset.path. If that file has no labels, dataset.labels holds them.
name: precomputed
