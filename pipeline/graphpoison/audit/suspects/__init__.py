"""The labels that may be wrong already: `predictors` predict each from the others, and a `mixture` judges it."""
