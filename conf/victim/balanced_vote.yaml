# An equal vote of the closest labels, none of which is a hub.
name: balanced_vote
votes: auto # labels that vote on each row
