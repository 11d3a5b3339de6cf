# The paper's Gumbel relaxation.
name: probabilistic
steps: null # null is the solver's own default
penalty: null # the paper's lambda; null steers it to spend the budget
temperature: 0.5 # the paper's tau
