"""What electricity costs: prices by time, and charges on peak power."""
