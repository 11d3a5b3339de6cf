"""The bound for a large sparse K. Its cost follows the stored entries. It bounds one region, and never branches.

shares      what each move can do to each row
cuts        a linear function of the moves that bounds a row's loss
relaxation  rounds of cuts, at points that climb to the most harmful one
"""
