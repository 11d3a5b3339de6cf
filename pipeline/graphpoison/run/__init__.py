"""Runs the stages for the command: the only code, with cli.py, that knows Hydra, MLflow, DVC and the cache."""
