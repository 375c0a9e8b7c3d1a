"""The mathematics. Nothing here knows a socket, a clock or the site file."""
