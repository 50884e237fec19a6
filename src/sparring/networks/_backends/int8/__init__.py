"""The ResNet with its convolutions in 8-bit integers, for play and for learning, on x86 processors."""
