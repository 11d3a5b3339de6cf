# Make the predictions for chosen rows wrong, or pull them toward chosen values or classes.
name: targeted
rows: []
values: [] # one for all rows, or one each; with none, any wrong prediction will do
