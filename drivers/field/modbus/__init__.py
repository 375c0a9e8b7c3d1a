"""The Modbus client: TCP, RTU, and RTU over TCP."""
