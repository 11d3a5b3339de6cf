"""The product on top of the stages: the verdict, the labels to check, and the model to take away."""
