"""Linear algebra: the semi-discrete system, its products, preconditioners and solvers, and small tensors."""
