# `configure` turns conf/ and params.yaml into settings.yaml, and lists under outputs/dvc/code the source files
# that each later stage imports. A stage depends on its own part of both.
# pipeline/stage runs this checkout's code, never an installed copy. The quotes are for Windows.
stages:
  configure:
    cmd: '"pipeline/stage" configure'
    deps:
      - conf
      - params.yaml
      - pipeline/graphpoison
    outs:
      - outputs/dvc/conf_seen.yaml: {cache: false, persist: true}
      - outputs/dvc/settings.yaml: {cache: false, persist: true}
      - outputs/dvc/inputs: {cache: false, persist: true}
      - outputs/dvc/modules: {cache: false, persist: true}
      - outputs/dvc/code

  preprocess:
    cmd: '"pipeline/stage" preprocess'
    deps:
      - outputs/dvc/code/preprocess
      - outputs/dvc/inputs
    params:
      - outputs/dvc/settings.yaml: [dataset, task, split, seed, input_names, graph_source, scales_by_unlabeled]
    outs:
      - outputs/dvc/preprocess.npz

  kernel:
    cmd: '"pipeline/stage" kernel'
    deps:
      - outputs/dvc/code/kernel
      - outputs/dvc/preprocess.npz
    params:
      - outputs/dvc/settings.yaml: [kernel, victim, choices_follow]
    outs:
      - outputs/dvc/kernel.npz

  fit:
    cmd: '"pipeline/stage" fit'
    deps:
      - outputs/dvc/code/fit
      - outputs/dvc/preprocess.npz
      - outputs/dvc/kernel.npz
    params:
      - outputs/dvc/settings.yaml: [kernel, victim, choices_follow, seed]
    outs:
      - outputs/dvc/fit.npz

  attack:
    cmd: '"pipeline/stage" attack'
    deps:
      - outputs/dvc/code/attack
      - outputs/dvc/preprocess.npz
      - outputs/dvc/kernel.npz
      - outputs/dvc/fit.npz
    params:
      - outputs/dvc/settings.yaml: [kernel, victim, knowledge, goal, constraint, solver, seed]
    outs:
      - outputs/dvc/attack.npz

  evaluate:
    cmd: '"pipeline/stage" evaluate'
    deps:
      - outputs/dvc/code/evaluate
      - outputs/dvc/preprocess.npz
      - outputs/dvc/kernel.npz
      - outputs/dvc/fit.npz
      - outputs/dvc/attack.npz
    params:
      - outputs/dvc/settings.yaml:
    outs:
      # Never the folder itself: DVC would delete the user's files in it, such as a filled-in verify.csv.
      - outputs/dvc/result/metrics.json: {persist: true}
      - outputs/dvc/result/config.yaml: {persist: true}
      - outputs/dvc/result/predictions.csv: {persist: true}
      - outputs/dvc/result/perturbation.csv: {persist: true}
      - outputs/dvc/result/curve.csv: {persist: true}
      # All of the run's files. `graphpoison stage unpack` puts them in the folder.
      - outputs/dvc/evaluate.zip: {persist: true}

metrics:
  - outputs/dvc/result/metrics.json

plots:
  - budget:
      title: Attack and proven bound against budget
      x: budget
      y:
        outputs/dvc/result/curve.csv: [attack, upper_bound]
      y_label: error
