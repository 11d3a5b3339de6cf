"""The worst case if all the labels of one group, such as an annotator's, may be wrong.

flips   attack and bound for classes
survey  the pass over K that both of those rest on
shifts  attack and bound for regression targets
"""
