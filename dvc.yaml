# `configure` turns conf/ and params.yaml into settings.yaml. Each later stage depends on its own part of that.
# .venv/bin comes last in PATH, so that `.venv/bin/dvc repro` works without activating the environment.
stages:
  configure:
    cmd: PATH="$PATH:$DVC_ROOT/.venv/bin" graphpoison stage configure
    deps:
      - conf
      - params.yaml
    outs:
      - outputs/dvc/conf_seen.yaml: {cache: false, persist: true}
      - outputs/dvc/settings.yaml: {cache: false, persist: true}
      - outputs/dvc/inputs: {cache: false}

  preprocess:
    cmd: PATH="$PATH:$DVC_ROOT/.venv/bin" graphpoison stage preprocess
    deps:
      - outputs/dvc/inputs
      - pipeline/graphpoison/data
    params:
      - outputs/dvc/settings.yaml: [dataset, task, split, seed]
    outs:
      - outputs/dvc/preprocess.npz

  kernel:
    cmd: PATH="$PATH:$DVC_ROOT/.venv/bin" graphpoison stage kernel
    deps:
      - outputs/dvc/preprocess.npz
      - pipeline/graphpoison/graph
      - pipeline/graphpoison/victims
    params:
      - outputs/dvc/settings.yaml: [kernel, gamma_validated_by]
    outs:
      - outputs/dvc/kernel.npz

  fit:
    cmd: PATH="$PATH:$DVC_ROOT/.venv/bin" graphpoison stage fit
    deps:
      - outputs/dvc/preprocess.npz
      - outputs/dvc/kernel.npz
      - pipeline/graphpoison/graph
      - pipeline/graphpoison/victims
    params:
      - outputs/dvc/settings.yaml: [victim]
    outs:
      - outputs/dvc/fit.npz

  attack:
    cmd: PATH="$PATH:$DVC_ROOT/.venv/bin" graphpoison stage attack
    deps:
      - outputs/dvc/preprocess.npz
      - outputs/dvc/kernel.npz
      - outputs/dvc/fit.npz
      - pipeline/graphpoison/attacks
      - pipeline/graphpoison/study
    params:
      - outputs/dvc/settings.yaml: [victim, knowledge, goal, constraint, solver, seed]
    outs:
      - outputs/dvc/attack.npz

  evaluate:
    cmd: PATH="$PATH:$DVC_ROOT/.venv/bin" graphpoison stage evaluate
    deps:
      - outputs/dvc/preprocess.npz
      - outputs/dvc/kernel.npz
      - outputs/dvc/fit.npz
      - outputs/dvc/attack.npz
      - pipeline/graphpoison/attacks
      - pipeline/graphpoison/certify
      - pipeline/graphpoison/defense
      - pipeline/graphpoison/report
      - pipeline/graphpoison/study
    params:
      - outputs/dvc/settings.yaml: [victim, knowledge, proof, defense, tracking]
    outs:
      - outputs/dvc/result

metrics:
  - outputs/dvc/result/metrics.json

plots:
  - budget:
      title: Attack and proven bound against budget
      x: budget
      y:
        outputs/dvc/result/curve.csv: [attack, upper_bound]
      y_label: error
