"""Demand forecasts with an uncertainty band, from hourly history."""
