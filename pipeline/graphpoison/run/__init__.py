"""The pipeline: the only code, with the CLI, that knows Hydra, MLflow and run folders."""
