"""Training beyond one process: Ray for self-play and ratings, torch.distributed for the learner."""
