"""Sampling structures and parameters."""
