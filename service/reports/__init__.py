"""Energy, cost and saving over a period, from the journal."""
