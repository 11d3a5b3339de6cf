# Gradient-boosted trees on the features. It uses no graph, and has no bound.
name: gradient_boosting
rounds: 100 # of boosting
