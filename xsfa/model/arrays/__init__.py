"""Public functions of arrays and covariance matrices that need no fit."""
