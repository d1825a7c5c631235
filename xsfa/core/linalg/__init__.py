"""Products, roots and iterative solvers that know nothing of the model."""
