"""The branch and bound for any number of classes. docs/proof.md gives the argument as a whole.

tiles       the rows, laid out for the compiled loops
regions     sets of attacks, each with a linear bound, and the way to split them
needs       what each rival of a row still needs within a region
cuts        the choice of a linear function that bounds a row's loss
slopes      the sum of those functions
sweep       these three steps, for all tiles and a batch of regions
relaxation  the point at which the cuts are chosen, and the mean of a region's old and new bounds
search      which regions to split next, for the loop in `best_first`
"""
