"""Where self-play games begin. A scheme has a file here, and `schemes.Starts` calls it."""
