"""From the methods of a `Rules` object to machine code that kernels can call."""
