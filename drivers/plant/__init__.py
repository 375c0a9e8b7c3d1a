"""A simulated plant: EPANET, its PLCs and instruments, and a checker that judges what it is told."""
