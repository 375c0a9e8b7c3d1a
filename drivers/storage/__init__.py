"""The SQLite journal, which is the source of truth, and the InfluxDB historian fed from it."""
