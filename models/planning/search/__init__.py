"""Simulated annealing over switch times, steered by replays on the full model."""
