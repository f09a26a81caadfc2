"""A slow model on raw rates: a polhode for each segment, and the model as the links between them."""
