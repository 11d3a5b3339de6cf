# Projected or group-LASSO proximal gradient on the features.
name: proximal
steps: null # null is the solver's own default
effort: 1.0 # scales that default
penalty: null # the group LASSO's lambda; it still rises where more than c_max rows would move
