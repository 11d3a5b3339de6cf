format_version: 1
default:
  seed: 0
  transfer: null
  task:
    threshold: null
    name: auto
  split:
    n_labeled: null
    n_held_out: 0
    score: all
  proof:
    effort: auto
    curve: auto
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
  dataset:
    name: digits
    path: null
    scale: 0.0625
    scale_target: false
    max_rows: null
    recipe:
      gamma: 2.0
      n_labeled: 20
      c_max: 3
  knowledge:
    name: auto
    gamma: null
    k: null
    victim: null
  goal:
    name: untargeted
  constraint:
    name: auto
    c_max: null
    share: null
    d_max: null
  solver:
    name: auto
    effort: 1.0
  victim:
    name: label_propagation
  kernel:
    name: gaussian
    gamma: null
chosen:
  seed: 0
  transfer: null
  task:
    threshold: null
    name: auto
  split:
    n_labeled: null
    n_held_out: 0
    score: all
  proof:
    effort: auto
    curve: auto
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
  dataset:
    name: digits
    path: null
    scale: 0.0625
    scale_target: false
    max_rows: null
    recipe:
      gamma: 2.0
      n_labeled: 20
      c_max: 3
  knowledge:
    name: auto
    gamma: null
    k: null
    victim: null
  goal:
    name: untargeted
  constraint:
    name: auto
    c_max: null
    share: null
    d_max: null
  solver:
    name: auto
    effort: 1.0
  victim:
    name: label_propagation
  kernel:
    name: gaussian
    gamma: null
