"""Measures that are taken during a run. None of them changes what is learnt."""
