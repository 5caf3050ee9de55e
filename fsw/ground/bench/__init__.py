"""A bench rig from the ground: opening it, checking it and measuring it."""
