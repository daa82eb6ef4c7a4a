"""The likelihood, and the PyMC model around it."""
