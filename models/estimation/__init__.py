"""What measurements say about demand, tank levels, pumps and pipes."""
