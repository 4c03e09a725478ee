"""Writes the stored designs of the current format. Run it only until that format is released:

python tests/files/samples/make_designs.py
"""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from scipy.io import savemat

from pdd.cli.shell import main
from pdd_precoding.files.designs import FORMAT_VERSION

STEM = Path(__file__).resolve().parent / f"design_format_{FORMAT_VERSION}"
HYBRID = "h.npy --axes drop,user,rx,tx --drops 2,0 --normalize --bits 2 --noise 1,2 --effort quick"
DIGITAL = "wide.npy --axes tx --method digital"
GOALS = (
    "cells.mat --axes user,sample,subcarrier,rx,tx --streams 2,1 --goal max-min --min-rate 0.1,0.2 "
    "--antenna-power 0.2 --delays 2 --carrier 28e9 --bandwidth 4e9 --effort quick"
)
STATIONS = (
    "stations.npy --axes drop,subcarrier,station,user,rx,tx --serving 1 --power 1,1.1 --tx-rf 4,3 "
    "--bits 2 --antenna-power 0.75 --effort quick"
)

with tempfile.TemporaryDirectory() as folder, chdir(folder):
    np.save("h.npy", np.exp(1j * np.arange(48).reshape(3, 2, 2, 4) ** 2))
    np.save(
        "stations.npy", np.sin(np.arange(192) ** 2).reshape(2, 2, 2, 3, 2, 4) * 1j ** np.arange(4)
    )
    np.save("wide.npy", np.full(1025, 1j))
    h, cells = np.exp(1j * np.arange(96).reshape(2, 2, 3, 2, 4) ** 2), np.empty(2, object)
    cells[0], cells[1] = h[0], h[1, :, :, :1]
    savemat("cells.mat", {"H": cells})
    for line, ending in (
        (HYBRID, ".npz"),
        (HYBRID, ".mat"),
        (DIGITAL, "_digital.npz"),
        (GOALS, "_goals.npz"),
        (GOALS, "_goals.mat"),
        (STATIONS, "_stations.npz"),
        (STATIONS, "_stations.mat"),
    ):
        main(["precode", *line.split(), "--out", f"{STEM}{ending}"], standalone_mode=False)
