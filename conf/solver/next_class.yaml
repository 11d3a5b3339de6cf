# Baseline: join the labelled nodes of each class to nodes of the next, at random.
name: next_class
