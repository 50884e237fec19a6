"""Kernels and their memory as WebAssembly."""
