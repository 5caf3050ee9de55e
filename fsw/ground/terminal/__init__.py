"""What a person at a terminal sees, and the files written for them."""
