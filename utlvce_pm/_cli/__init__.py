"""The command line. Only `main` and `arguments` load before the arguments are parsed."""
