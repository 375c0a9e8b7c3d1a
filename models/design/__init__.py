"""Choosing the pumps of a station for the least annual cost."""
