"""Alpha-beta over a value network: the search, and apart from it its table, its move order and its memory."""
