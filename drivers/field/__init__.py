"""Field devices behind one small interface: Modbus and OPC UA."""
