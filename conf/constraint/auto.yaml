# l0 for classification, l2 for regression, or l0_l2 if c_max is given. Null budgets follow the data set.
name: auto
c_max: null
d_max: null
share: null # in place of c_max: a share of the labels, such as 0.05
