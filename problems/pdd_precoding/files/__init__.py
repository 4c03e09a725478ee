"""Reading channels, and reading and writing designs."""
