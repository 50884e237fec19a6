"""Playing games against itself, and turning them into samples."""
