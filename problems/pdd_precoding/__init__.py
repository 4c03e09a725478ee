"""Hybrid precoding for millimetre-wave multi-user MIMO."""

from pdd_precoding.api.evaluate import Evaluation, evaluate
from pdd_precoding.api.precode import precode
from pdd_precoding.api.precode_drops import precode_drops
from pdd_precoding.channels.models import clustered_channel, geometric_channel, near_field_channel
from pdd_precoding.channels.network import network_channel
from pdd_precoding.files.channels import Channels, load_channels
from pdd_precoding.files.designs import load_design, save_design
from pdd_precoding.goals.link import Link
from pdd_precoding.model.contract import Options, Solution, takes
from pdd_precoding.model.design import Design
from pdd_precoding.model.system import System
from pdd_precoding.wmmse.blocks import u_rf_quadratic, v_rf_quadratic
from pdd_precoding.wmmse.state import State

__all__ = [
    "Channels",
    "Design",
    "Evaluation",
    "Link",
    "Options",
    "Solution",
    "State",
    "System",
    "clustered_channel",
    "evaluate",
    "geometric_channel",
    "load_channels",
    "load_design",
    "near_field_channel",
    "network_channel",
    "precode",
    "precode_drops",
    "save_design",
    "takes",
    "u_rf_quadratic",
    "v_rf_quadratic",
]
