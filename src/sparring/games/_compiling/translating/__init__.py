"""Translates rules to LLVM. Each module is one layer of the translator, from `flow` up to `program`."""
