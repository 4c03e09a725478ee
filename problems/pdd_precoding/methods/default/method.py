"""The stages of the default method, in order."""

from pdd_precoding.methods.paper import pdd_paper

pdd_default = pdd_paper
