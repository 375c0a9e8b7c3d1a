"""The daemon against the simulated plant, and the same days under local control."""
