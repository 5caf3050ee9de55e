"""The orbit as the ground sees it: the true targets, passes and eclipses, and the momentum budget."""
