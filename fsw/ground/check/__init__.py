"""What `fsw check` can say of a config without flying it."""
