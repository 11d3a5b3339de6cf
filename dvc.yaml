# `configure` turns conf/ and params.yaml into settings.yaml, and writes for each later stage the settings
# that it reads, under outputs/dvc/keys, and the source files that it imports, under outputs/dvc/code.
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
      - outputs/dvc/keys
      - outputs/dvc/code

  preprocess:
    cmd: '"pipeline/stage" preprocess'
    deps:
      - outputs/dvc/keys/preprocess
      - outputs/dvc/code/preprocess
      - outputs/dvc/inputs
    outs:
      - outputs/dvc/preprocess.npz

  kernel:
    cmd: '"pipeline/stage" kernel'
    deps:
      - outputs/dvc/keys/kernel
      - outputs/dvc/code/kernel
      - outputs/dvc/preprocess.npz
    outs:
      - outputs/dvc/kernel.npz

  fit:
    cmd: '"pipeline/stage" fit'
    deps:
      - outputs/dvc/keys/fit
      - outputs/dvc/code/fit
      - outputs/dvc/preprocess.npz
      - outputs/dvc/kernel.npz
    outs:
      - outputs/dvc/fit.npz

  attack:
    cmd: '"pipeline/stage" attack'
    deps:
      - outputs/dvc/keys/attack
      - outputs/dvc/code/attack
      - outputs/dvc/preprocess.npz
      - outputs/dvc/kernel.npz
      - outputs/dvc/fit.npz
    outs:
      - outputs/dvc/attack.npz

  evaluate:
    cmd: '"pipeline/stage" evaluate'
    deps:
      - outputs/dvc/keys/evaluate
      - outputs/dvc/code/evaluate
      - outputs/dvc/preprocess.npz
      - outputs/dvc/kernel.npz
      - outputs/dvc/fit.npz
      - outputs/dvc/attack.npz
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
