"""`python -m pdd` is the `pdd` command."""

from pdd.cli.shell import main

if __name__ == "__main__":
    main()
