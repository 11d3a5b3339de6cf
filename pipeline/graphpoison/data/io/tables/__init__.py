"""From a table's cells to labels, ids and features.

- `table`: the forms that a table takes. `layout` finds it in a grid of cells.
- `roles` and `exports`: which columns hold the labels, the ids, or a labelling tool's records.
- `features` learns a coder for each other column, and `coding` applies it. `cell_values` parses the cells.
- `schema`: the audit's columns, where the table holds new rows.
- `premises`: how many changed rows would make any of this come out otherwise.
- `assemble` puts these together.
"""
