"""A simulated plant: EPANET, its PLCs and instruments, and a checker of what it is told."""
