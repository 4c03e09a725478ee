"""Max-min fair beamforming for groups of users who each want one common message."""

from pdd_multicast.design import Beamforming, beamform
from pdd_multicast.problem import example, formulate

__all__ = ["Beamforming", "beamform", "example", "formulate"]
