# Logistic regression on the features. It uses no graph, and has no bound.
name: logistic_regression
C: auto # the inverse of the penalty, as in scikit-learn; auto sets it from the features' variance
