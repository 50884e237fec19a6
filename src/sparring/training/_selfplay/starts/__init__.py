"""Where self-play games begin."""
