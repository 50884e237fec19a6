"""What PUCT, Gumbel and RMCTS share: the trees, their leaves and their memory."""
