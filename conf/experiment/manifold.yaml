# @package _global_
# Manifold regularisation, on the graph's rows and on held-out ones.
defaults:
  - override /dataset: cadata

proof:
  effort: 0 # the figures show attacks only

defense:
  n_verify: 0

experiment:
  grids: # the overrides to sweep, for each data set
    cadata:
      victim: manifold_regularization
      solver: trust_region
      split.n_held_out: 4000
      constraint.d_max: 0,1,2,3,4,5
    diabetes:
      victim: manifold_regularization
      solver: trust_region
      split.n_held_out: 200
      constraint.d_max: 0,0.5,1,1.5,2
