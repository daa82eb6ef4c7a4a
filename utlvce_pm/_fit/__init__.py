"""The MAP fit of one structure, and what its curvature tells."""
