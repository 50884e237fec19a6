"""The settings that a game gets when the user names no preset."""
