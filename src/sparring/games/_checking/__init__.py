"""Whether rules keep the contract, and whether they are the ones that an agent learnt."""
