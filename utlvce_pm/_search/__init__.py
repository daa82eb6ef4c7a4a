"""Choosing a graph, its targets and the number of latents."""
