# The attacker knows the unlabelled rows' true labels.
name: true_labels
gamma: null # the attacker's gamma; null is the victim's
k: null # the attacker believes in a graph of so many nearest neighbours
victim: null # the model that the attacker believes in; null is the victim
