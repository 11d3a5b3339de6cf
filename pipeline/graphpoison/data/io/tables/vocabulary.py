"""Column names that say what a column is for, in the form that `name_key` gives."""

# These seldom name anything but the labels.
LABEL_NAMES = frozenset({"label", "labels", "class", "classes", "classlabel", "target"})
# These also name ordinary features, so gaps elsewhere outweigh them.
WEAK_LABEL_NAMES = frozenset({"y", "outcome", "response"})
# These name rows, and say nothing about them.
ID_NAMES = frozenset({"id", "uuid", "guid", "rowid", "sampleid", "recordid", "nodeid"})
NODE_NAMES = frozenset({"node", "nodeid", "vertex"})  # the column that names a graph's nodes
# These are ids only where every value differs.
WEAK_ID_NAMES = frozenset(
    {"index", "idx", "row", "rownames", "no", "nr", "key", "node", "vertex", "name", "unnamed0", "#"}
)
ITEM_NAMES = frozenset({"item", "task", "example", "sample"})  # what annotators were shown, in their exports
# The columns of published edge lists: the two ends, and the weight.
SOURCE_NAMES = frozenset({"source", "src", "from", "fromnodeid", "sourceid", "node1", "id1", "citing"})
TARGET_NAMES = frozenset(
    {"target", "dst", "dest", "destination", "to", "tonodeid", "targetid", "node2", "id2", "cited"}
)
WEIGHT_NAMES = frozenset({"weight", "weights", "w", "value", "similarity", "strength", "count"})
# Usual names for a column of free text.
TEXT_NAMES = frozenset({"text", "message", "sentence", "review", "tweet", "body", "content", "abstract"})
# A row with one of these is a header, even if the data below it is words too.
HEADER_NAMES = LABEL_NAMES | ID_NAMES | {"node", "source", "src", "from", "weight", "text"}
