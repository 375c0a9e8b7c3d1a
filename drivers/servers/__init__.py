"""Modbus and OPC UA servers on loopback, which stand in for the PLCs of a site."""
