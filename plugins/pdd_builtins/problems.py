"""Registers the problems other than precoding."""

from pdd import Lazy, hookimpl


@hookimpl
def pdd_problems() -> dict[str, Lazy]:
    return {
        "multicast": Lazy("pdd_multicast:example", "Max-min fair multi-group beamforming."),
        "ris": Lazy("pdd_ris:example", "Sum rate with a reconfigurable intelligent surface."),
        "volmin": Lazy("pdd_volmin:example", "Minimum-volume matrix factorisation."),
    }
