"""The paper's attack on the features: gradient ascent on the labelled rows, through the Gaussian graph."""
