"""`estimator_node` and its parts."""
