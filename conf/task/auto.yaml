# A named set has its own task. For a file it is told from the labels.
name: auto
