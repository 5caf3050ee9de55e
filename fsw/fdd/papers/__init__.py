"""The detectors of the published methods."""
