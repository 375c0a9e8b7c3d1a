"""Pumps in parallel: their curves, and how best to share a flow among them."""
