# Ridge regression on features smoothed over the graph, after Wu et al., 2019.
name: sgc
hops: 2 # how many times the features are smoothed
ridge: 1.0 # the penalty on the squared coefficients
