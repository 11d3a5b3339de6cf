# Ridge regression on the features, with an intercept. It uses no graph.
name: ridge
ridge: auto # the penalty on the squared coefficients; auto sets it from the features' variance
