"""From LLVM text to machine code that kernels call, with the ways back into Python."""
