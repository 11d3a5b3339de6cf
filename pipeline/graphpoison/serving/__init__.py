"""The entry point that logged MLflow models name."""
