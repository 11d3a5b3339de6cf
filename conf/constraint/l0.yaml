# At most c_max labels change class.
name: l0
c_max: null
share: null # in place of c_max: a share of the labels, such as 0.05
