"""An array's covariance, built from one structure for each axis."""
