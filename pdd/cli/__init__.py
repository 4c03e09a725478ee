"""The `pdd` command: its shell, and the subcommands that know no problem."""
