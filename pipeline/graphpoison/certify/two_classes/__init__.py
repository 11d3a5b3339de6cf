"""The branch and bound for two classes, which counts the help of free labels too. docs/proof.md has the outline.

A region is split on a label, or on the *shift*: the net push that the flips give the average row towards the second
class. No attack pushes both ways, so harming one class helps the other.

region      a set of attacks, the ways to split it, and linear bounds on it
needs       the rows, and one inequality for each that a region leaves open
cuts        from an inequality to a linear function that bounds the row's loss
pricing     the choice of each row's cut, and their sum
relaxation  rounds of cuts, at points that climb to the most harmful one
search      those steps for one region, and the choice of how to split it
"""
