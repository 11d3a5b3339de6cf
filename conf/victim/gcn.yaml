# A two-layer graph convolutional network (Kipf and Welling, 2017). It has no bound.
name: gcn
hidden: 16 # the width of the hidden layer
epochs: 200 # the steps of Adam
dropout: 0.5 # the share of the hidden units that each step leaves out
learning_rate: 0.01
weight_decay: 0.0005
