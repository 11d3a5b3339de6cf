# Your own file. docs/input.md explains each option.
name: file
path: null
target: null
scale: none
scale_target: false
max_rows: null
largest_component: false
labels: null
features: null
embedding: null
graph: null
id_column: null
annotator: null
drop: []
categorical: []
text: []
no_label: []
missing: []
header: null
encoding: null
delimiter: null
decimal: null
sheet: null
recipe:
  gamma: auto # used where kernel.gamma is null; an audit sets it to distances
