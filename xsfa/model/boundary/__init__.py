"""What stands between the user's data and the model's array, on the way in and the way out.

An estimator sees none of it. In: `form` unwraps Datasets and quantities, and `scale` masks,
transforms and standardizes. Out: an `Outlet` undoes both, and gives each result true attrs.
"""
