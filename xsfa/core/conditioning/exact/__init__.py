"""The exact solver, for sums whose units are independent given what they share.

`nesting` finds the units. `blocks` factors the covariance that each has of its own, and `levels`
integrates out what they share, from the bottom up. The posterior is then passed back down.
"""
