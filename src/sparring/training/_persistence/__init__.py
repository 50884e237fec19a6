"""The run folder, and going on from its checkpoint."""
