"""Read a user's data, from files (`read`) or from objects in memory (`from_arrays`).

Both take the same three steps:

1. A reader puts what its format tells into `Contents`, and leaves the other roles open.
2. `assemble.describe` gives each part its role, and turns a table's columns into features.
3. `assemble.assemble` settles the labels, and returns a `Dataset`.

Between the last two, `side_files` adds the labels or features of further files. Every guess is told to the
user through `Remarks`. New rows take the first step with the audit's schema known, and `new_rows` then encodes them.
"""
