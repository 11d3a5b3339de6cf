# The complete graph, with weights exp(-gamma |x - x'|^2).
name: gaussian
gamma: null # a number, auto or distances; null follows the data set
