"""Keeps the model true to the plant while the daemon runs."""
