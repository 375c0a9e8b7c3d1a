"""Fits a model's pump curves and pipe roughness to a record of the plant."""
