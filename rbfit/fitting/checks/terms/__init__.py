"""Terms that the model leaves out: their columns of the Jacobian, the evidence for them, and what to say of it."""
