# At most c_max labelled rows move, by at most d_max in Frobenius norm.
name: feature_rows
c_max: null
d_max: null
share: null # in place of c_max: a share of the labelled rows, such as 0.05
clip: false # true keeps each feature in its observed range; or give [low, high]
