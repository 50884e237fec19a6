"""The threads and processes that play and learn for the loop."""
