"""The branch and bound for two classes. docs/proof.md gives the argument as a whole.

layout       the rows, with what the search steers by
region       a set of attacks, and the ways to split it
presolve     one inequality for each row that a region leaves undecided
cuts         from an inequality to a linear function that bounds the row's loss
pricing      the choice of each row's cut, and their sum
relaxation   rounds of cuts, at the points that `ascent` finds
enumeration  every attack of a small region
node         those steps, for one region
search       how to split a region, for the loop in `best_first`
"""
