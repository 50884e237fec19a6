"""What a designer asks about a game, answered by an agent that has learnt it."""
