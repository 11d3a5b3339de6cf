# @package _global_
# An attacker with the true labels against one with estimated labels.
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
      knowledge: true_labels,estimated_labels
      constraint.d_max: 0,1,2,3,4,5
    e2006: ${.cadata}
    mnist17:
      solver: greedy
      knowledge: true_labels,estimated_labels
      split.n_labeled: 100
      constraint.c_max: 0,1,2,3,5,10
    rcv1:
      solver: greedy
      knowledge: true_labels,estimated_labels
      constraint.c_max: 0,2,5,10,20,30
    diabetes:
      solver: trust_region
      knowledge: true_labels,estimated_labels
      constraint.d_max: 0,0.5,1,1.5,2
    digits:
      solver: greedy
      knowledge: true_labels,estimated_labels
      constraint.c_max: 0,1,2,4,6
