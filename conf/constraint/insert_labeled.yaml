# At most c_max rows are inserted, with any labels.
name: insert_labeled
c_max: null
clip: true # inserted rows always keep to a range: the observed one, or give [low, high]
