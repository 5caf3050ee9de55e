"""A plant behind a ZeroMQ socket: the messages, the client and the server."""
