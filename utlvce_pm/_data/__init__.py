"""From tables and files to checked sufficient statistics."""
