# Zhou et al., 2004.
name: label_spreading
alpha: 0.2 # the weight of the neighbours, between 0 and 1
