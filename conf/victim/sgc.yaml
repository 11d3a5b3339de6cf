# Ridge regression on features smoothed over the graph, after Wu et al., 2019.
name: sgc
hops: 2
ridge: 1.0
