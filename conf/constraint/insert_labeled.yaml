# At most c_max rows are inserted, with any labels.
name: insert_labeled
c_max: null
share: null # in place of c_max: a share of the labelled rows, such as 0.05
clip: true # inserted rows always keep to a range: the observed one, or give [low, high]
