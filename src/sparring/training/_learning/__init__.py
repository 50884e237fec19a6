"""From a batch of samples to a change of the weights."""
