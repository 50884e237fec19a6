"""A network as a list of float32 operations for our own kernel."""
