"""What users get back, in their own names and units, and how it is saved."""
