# Baseline: bring another class's labels to the centre of the largest class.
name: centroid
