# Balanced propagation, averaged with kernel ridge regression on the features.
name: blend
graph_share: auto # 0.4 for classes, 0.15 for regression
