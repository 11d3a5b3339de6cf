# At most c_max rows are inserted, without labels.
name: insert_unlabeled
c_max: null
share: null # in place of c_max: a share of all rows, such as 0.05
clip: true # inserted rows always keep to a range: the observed one, or give [low, high]
