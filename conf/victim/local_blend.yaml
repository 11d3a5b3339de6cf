# The blend with few labels on each row, for many labels and tight proofs.
name: local_blend
votes: auto # of the features' part, on each row
