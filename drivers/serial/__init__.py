"""Devices on serial ports, as a rig: ports, links, channels and the spin-down."""
