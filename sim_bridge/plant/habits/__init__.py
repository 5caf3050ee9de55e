"""What real wheels do that ideal ones do not. A plant without habits compiles none of it."""
