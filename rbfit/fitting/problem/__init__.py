"""What is unknown, what is measured, and what the noise is taken to be."""
