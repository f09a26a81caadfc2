"""Parameters and their transforms, losses, the optimiser loop and the result."""
