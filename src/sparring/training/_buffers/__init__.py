"""Where samples wait until they are learnt from."""
