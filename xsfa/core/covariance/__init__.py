"""An array's covariance: a Kronecker product of one structure for each axis, or a sum of them."""

from xsfa.core.covariance.base import Covariance, Moments
from xsfa.core.covariance.eigenbasis import Eigenbasis
from xsfa.core.covariance.separable import Separable, normalized
from xsfa.core.covariance.sum import Sum

__all__ = ["Covariance", "Eigenbasis", "Moments", "Separable", "Sum", "normalized"]
