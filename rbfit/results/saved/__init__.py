"""Results as versioned JSON. Every key is spelled out here, so that the format outlives the classes behind it."""
