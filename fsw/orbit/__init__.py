"""The on-board models of the orbit, the field and the Sun, and the targets that follow from them."""
