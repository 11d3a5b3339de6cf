# @package _global_
# An attacker who guesses gamma wrongly. The victim keeps the data set's own.
defaults:
  - override /dataset: cadata

proof:
  effort: 0 # the figures show attacks only

defense:
  n_verify: 0

experiment:
  grids: # the overrides to sweep, for each data set
    cadata:
      solver: trust_region
      split.n_labeled: 1000
      constraint.d_max: 2
      knowledge: true_labels,estimated_labels
      knowledge.gamma: 0.125,0.25,0.5,1,2,4,8
    diabetes:
      solver: trust_region
      knowledge: true_labels,estimated_labels
      knowledge.gamma: 0.0625,0.125,0.5,2,4
