format_version: 1
input_names: []
graph_source: null
scales_by_unlabeled: false
choices_follow: null
seed: 0
dataset:
  name: digits
  path: null
  scale: 0.0625
  scale_target: false
  max_rows: null
task:
  name: classification
  threshold: null
split:
  n_labeled: 20
  n_held_out: 0
  score: all
kernel:
  name: gaussian
  gamma: 2.0
victim:
  name: label_propagation
knowledge:
  name: auto
  gamma: null
  k: null
  victim: null
goal:
  name: untargeted
constraint:
  name: auto
  c_max: 3
  d_max: null
  share: null
solver:
  name: auto
  effort: 1.0
proof:
  effort: 1.0
  curve: true
defense:
  n_verify: null
  tolerable_error: null
  verified: null
  compare: true
  n_label: null
  fail_above: null
  fail_class_above: null
tracking:
  enabled: true
  experiment: graphpoison
  log_model: false
  log_previews: false
transfer: null
