"""What a fitted covariance shows, and how sure that is: rotations, intervals and tests."""
