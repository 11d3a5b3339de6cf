# gaussian where the exact solve is quick, else knn.
name: auto
gamma: null # a number, auto or distances; null follows the data set
k: 10
