# @package _global_
# Greedy against probabilistic.
defaults:
  - override /dataset: rcv1

proof:
  effort: 0 # the figures show attacks only

defense:
  n_verify: 0

experiment:
  grids: # the overrides to sweep, for each data set
    rcv1:
      solver: greedy,probabilistic
      constraint.c_max: 0,2,5,10,15,20,29
    digits:
      solver: greedy,probabilistic
      constraint.c_max: 0,1,2,4,6,8
