# At most c_max rows are inserted, without labels.
name: insert_unlabeled
c_max: null
clip: true # inserted rows always keep to a range: the observed one, or give [low, high]
