# At most c_max labels move, by at most d_max in l2 norm. With classes, a flip moves a label by 2.
name: l0_l2
c_max: null
d_max: null
share: null # in place of c_max: a share of the labels, such as 0.05
