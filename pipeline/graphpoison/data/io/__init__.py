"""Read a user's data, from files (`read`) or from objects in memory (`from_arrays`).

Both take the same three steps:

1. A reader puts what its format tells into `Contents`, and leaves the other roles open.
2. `assemble.describe` gives each part its role, and turns a table's columns into features.
3. `assemble.assemble` settles the labels, and returns a `Dataset`.

Between the last two, `side_files` adds the labels or features of further files. Every guess is told to the
user through `Remarks`. `new_rows` reads rows for a stored model, where nothing is left to guess.
"""
