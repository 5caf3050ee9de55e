"""Puts a recording of wheels through the flight detector."""
