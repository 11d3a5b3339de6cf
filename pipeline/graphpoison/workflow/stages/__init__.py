"""The five stages: preprocess, kernel, fit, attack and evaluate."""
