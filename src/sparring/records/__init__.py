"""Files of positions and games. All of it is private."""
