"""From a user's input to the rows of one run.

`io` reads a file or an object into a `Dataset`, and `named` gives the data sets that have a name. `make_split` in
`splitting` then draws, scales and labels the rows of a `Split`, which is all that the later stages see.
"""
