"""The subcommands of `pdd` for hybrid precoding."""
