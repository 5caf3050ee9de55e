"""The plant in orbit: where it is, what acts on it there, and its torquers and direction sensors."""
