"""`python -m utlvce_pm` is the `utlvce-pm` command."""

from utlvce_pm._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
