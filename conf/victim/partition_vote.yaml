# The vote of copies of any model, each fitted to its own part of the labels. It has a bound.
name: partition_vote
model: logistic_regression # a victim that uses no graph; or {name:gradient_boosting,rounds:30}, or {_target_:sklearn.svm.SVC}
parts: auto # more parts withstand more bad labels, and each copy learns less; auto is about the root of the number of labels
