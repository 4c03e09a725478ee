"""The one way onto a discrete set: relax, harden by PDD, polish by local moves."""
