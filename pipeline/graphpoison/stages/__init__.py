"""The pipeline of Liu et al. (NeurIPS 2019), in five stages. Read them in this order.

    preprocess   a data set    ->  Split        the scaled rows, and which of them are labelled
    kernel       the rows      ->  Kernel       the graph S
    fit          the graph     ->  Influence    K, with scores = K @ labels
    attack       K             ->  Poison       the changed labels, rows or edges
    evaluate     the poison    ->  Evaluation   the harm done, and the proven bound on any other attack

`request.py` holds what the user asked for, `plan.py` resolves its every "auto", and `table.py` runs the stages.
"""
