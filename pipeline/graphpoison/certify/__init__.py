"""The proofs: what no attack within the budget can exceed. docs/proof.md states what is proved.

A *rival* class wins a row once its *gains* reach its *need*, and a negative gain is *help*. A *region* is a set of
attacks, and the *incumbent* is the best attack known. A *cut* is a linear function of the attack that is at least 1 if
a row is lost. It is tight near a *point*, which gives each label a chance of being flipped.

worst_case    the way in: the strongest attack found and the proven bound, for one budget or for a curve of them
per_row       the fewest flips that change one row's prediction
flips         the bound on flips for the whole set. It picks among three proofs:
  any_classes/  a branch and bound for any number of classes
  two_classes/  a slower and tighter one for two; both rest on `rows`, `best_first`, `limits` and `lanes`
  sparse/       one relaxation on the stored entries of a large sparse K
classes       the same for each class
groups/       the worst case if all the labels of one annotator may be wrong
regression    the bounds for shifted regression targets
labeled_rows  the bound for labelled rows that are moved, inserted or deleted
parts         all those bounds, for a vote of copies that each learn from one part of the labels
"""
