"""The network reduced to its tanks and stations, sampled from EPANET as the search needs it."""
