"""Alarms, and the places they go."""
