# What an audit picks for the data, without reading the labels' values.
# If a kernel is set to build the graph, or a gamma other than distances, this is label_propagation.
name: auto
