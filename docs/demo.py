"""What `make demo` runs: three methods on one example, and a picture of the published one."""

import time
from pathlib import Path

from pdd_precoding import geometric_channel, precode

METHODS = {
    "pdd-paper": "the published algorithm on its six blocks",
    "pdd": "the default method",
    "digital": "the reference, with an RF chain for each antenna",
}
PICTURE = Path("build/demo.png")

h = geometric_channel(users=4, rx=16, tx=64, seed=0)
print("Hybrid precoding for 4 users with 16 antennas and 2 streams each,")
print("from 64 antennas behind 8 RF chains, at an SNR of 0 dB.")
print("The first run compiles its kernels, which can take a minute.\n", flush=True)

designs, seconds = {}, {}
for method in METHODS:
    precode(h, streams=2, method=method)  # Compiles, so that the next run's time is its own.
    began = time.perf_counter()
    designs[method] = precode(h, streams=2, method=method)
    seconds[method] = time.perf_counter() - began

print("method     bit/s/Hz  of digital  seconds")
for method, about in METHODS.items():
    rate = designs[method].sum_rate
    share = rate / designs["digital"].sum_rate
    print(f"{method:9}  {rate:8.2f}  {share:10.1%}  {seconds[method]:7.3f}  {about}")

PICTURE.parent.mkdir(exist_ok=True)
designs["pdd-paper"].plot(PICTURE)
print(f"\nWrote {PICTURE}: the convergence and the beams of pdd-paper.")
