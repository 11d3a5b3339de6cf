# What an audit picks for the data, without reading the labels' values.
name: auto
