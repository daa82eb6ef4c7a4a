"""The public calls: each checks its input, runs the core and wraps the answer."""
