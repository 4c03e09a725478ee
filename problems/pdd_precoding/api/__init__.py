"""What callers use: `precode`, `precode_drops`, `evaluate`, and the seeded example."""
