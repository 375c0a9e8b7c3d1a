"""EPANET, in SI units."""
