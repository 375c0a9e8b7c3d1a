"""The outside world: field devices, storage and the simulated plant."""
