# @package _global_
# How fast the rows' movements decay in feature poisoning.
defaults:
  - override /dataset: mnist17

proof:
  effort: 0 # the figures show attacks only

defense:
  n_verify: 0

experiment:
  grids: # the overrides to sweep, for each data set
    mnist17:
      dataset.max_rows: 4000
      constraint: feature_rows
      solver: proximal
      constraint.d_max: 2
      constraint.clip: "true"
      constraint.c_max: 5,15,50
    digits:
      constraint: feature_rows
      solver: proximal
      constraint.d_max: 2
      constraint.clip: "true"
      constraint.c_max: 3,20
