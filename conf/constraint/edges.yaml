# At most c_max edges of a ready graph are added or removed. Null is 1% of the edges.
name: edges
c_max: null
share: null # in place of c_max: a share of the edges, such as 0.05
