"""The methods from which victims are built, and the rule that turns their scores into predictions."""
