# Baseline: remove edges within a class and add edges between classes, at random.
name: dice
