# A pipeline of its own, so that plain `dvc repro` leaves it out: run `dvc repro paper/dvc.yaml`.
# Which data sets are at hand is not known to DVC, so the stage always starts. It resumes from outputs/paper/runs.
stages:
  paper:
    wdir: ..
    cmd: '"pipeline/stage" paper ${options} output=outputs/paper'
    always_changed: true
    deps:
      - conf
      - pipeline/graphpoison
    outs:
      - outputs/paper/figures: {cache: false, persist: true}
vars:
  - options: "splits=5"
