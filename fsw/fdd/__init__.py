"""Fault detection and diagnosis: measurements and commands in, alarms out."""

KINDS = {
    "momentum": "fsw.fdd.momentum:Momentum",
    "neural": "fsw.fdd.neural:Neural",
    "threshold": "fsw.fdd.papers.threshold:Threshold",
    "tracking_error": "fsw.fdd.papers.tracking_error:TrackingError",
    "none": "fsw.fdd.none:NoDetector",
}
