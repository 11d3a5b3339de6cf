# @package _global_
# RMSE against the number of labels moved. The last budget is all of them.
defaults:
  - override /dataset: cadata

proof:
  effort: 0 # the figures show attacks only

defense:
  n_verify: 0

experiment:
  grids: # the overrides to sweep, for each data set
    cadata:
      constraint: l0_l2
      solver: sparse_pca
      knowledge: true_labels,estimated_labels
      split.n_labeled: 1000
      constraint.c_max: 1,3,10,30,100,300,1000
    e2006:
      constraint: l0_l2
      solver: sparse_pca
      knowledge: true_labels,estimated_labels
      split.n_labeled: 300
      constraint.c_max: 1,3,10,30,100,300
    diabetes:
      constraint: l0_l2
      solver: sparse_pca
      knowledge: true_labels,estimated_labels
      constraint.c_max: 1,3,7,20,50
