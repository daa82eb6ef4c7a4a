"""Turn files into rows of numbers for a collector."""
