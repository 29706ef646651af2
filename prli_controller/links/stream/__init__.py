"""Ports that carry bytes, for the serial and Modbus links."""
