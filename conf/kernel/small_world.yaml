# knn, with weak edges between random rows that remove bottlenecks. It suits Poisson learning.
name: small_world
k: 10
