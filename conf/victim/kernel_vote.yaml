# Equal votes that stand in for kernel ridge regression. An audit's usual model.
name: kernel_vote
votes: auto # on each row
