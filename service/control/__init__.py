"""The control cycle: from readings to commands, by one path."""
