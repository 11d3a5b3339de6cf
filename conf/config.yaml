# The default job. docs/config.md explains every key.
defaults:
  - _self_
  - dataset: digits
  - task: auto
  - knowledge: auto
  - goal: untargeted
  - constraint: auto
  - solver: auto
  - victim: label_propagation
  - kernel: gaussian
  - optional transfer: null # for a folder of the user's own files
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0

transfer: null # other models to fit to the poisoned data, such as [logistic_regression, blend]

task:
  threshold: null # such as {spam: 0.3}; below 0.5 the class is predicted more often

split:
  n_labeled: null # null follows the data set; all uses every label, and predicts each row from the others
  n_held_out: 0 # rows kept out of the graph and scored apart
  score: all # all unlabelled rows; or test, for only the idx_test of a graph's file

proof:
  effort: auto # 1 with solver=auto; 0.1 with any other
  curve: auto # attack and bound against budget: on for one run, off in a sweep

defense:
  n_verify: null # labels to verify; null picks a number, 0 plans no defence
  tolerable_error: null # or: verify until the proven bound is this low
  verified: null # a filled-in verify.csv: these labels are corrected and protected
  compare: true # whether an audit also fits other models, and recommends one
  n_label: null # rows that an audit lists in label_next.csv; null picks a number
  fail_above: null # exit with status 3 if the proven harm is above this share, or the verdict is unreliable
  fail_class_above: null # the same for the share of its rows that any one class can lose

tracking:
  enabled: true
  experiment: graphpoison
  log_model: false # send an audit's model to MLflow; it holds your rows
  log_previews: false # send the column preview too, which shows your rows' text and values

hydra:
  run:
    dir: outputs/runs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/sweeps/${now:%Y-%m-%d_%H-%M-%S_%f}
  job:
    chdir: false
