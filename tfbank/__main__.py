"""`python -m tfbank` is the `tfbank` command."""

from tfbank.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
