"""The sum rate of a downlink that a reconfigurable intelligent surface helps."""

from pdd_ris.design import Configuration, configure
from pdd_ris.problem import example, formulate

__all__ = ["Configuration", "configure", "example", "formulate"]
