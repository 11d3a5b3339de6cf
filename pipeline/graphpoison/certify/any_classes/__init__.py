"""The branch and bound for any number of classes. docs/proof.md has the outline.

A region *forces* some labels to change, and forbids some of their new classes. A forced label gives each rival the most
that its remaining classes can. A row is *exposed* if the forced labels alone can win it.

regions     sets of attacks, each with a linear bound, and the way to split them
needs       the rows in tiles, and what each rival still needs within a region
cuts        the choice of a linear function that bounds a row's loss
sweep       the sum of those functions, for all tiles and a batch of regions
relaxation  the point at which the cuts are chosen, and the mean of a region's old and new bounds
search      which regions to split next
"""
