# The linear model of Belkin, Niyogi and Sindhwani, 2006.
name: manifold_regularization
ridge: 1.0 # the penalty on the squared coefficients
beta: 0.0001 # the penalty on roughness over the graph
