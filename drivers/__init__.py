"""The rig interface, what a driver is, and one module per device."""
