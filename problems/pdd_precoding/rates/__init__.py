"""The rates: exactly, in the downlink and the dual uplink with gradients, and after one change."""
