"""The analog hardware: phase shifters, switches, codebooks and delay lines."""
