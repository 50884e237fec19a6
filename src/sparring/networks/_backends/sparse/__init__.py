"""The sparse network in kernels: in 16-bit integers for play, with a sparse backward pass for learning."""
