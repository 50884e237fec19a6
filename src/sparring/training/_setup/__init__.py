"""Before training: from what the user asked for to games and settings that are known to work."""
