"""The bound for a large sparse K. Its cost follows the stored entries. docs/proof.md has the argument.

shares      what each move can do to each row
cuts        a linear function of the moves that bounds a row's loss
relaxation  rounds of cuts, at points that climb to the most harmful one
"""
