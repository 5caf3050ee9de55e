"""One module per wire protocol: bytes in, frames out, and requests as bytes. No port, thread or clock."""

from importlib import import_module

from drivers.codecs.framing import Decoder

PROTOCOLS = ("odrive", "vesc", "nsp", "simplefoc", "arduino", "vn100", "xsens", "witmotion")


def make_decoder(protocol: str) -> Decoder:
    """A fresh decoder for one of `PROTOCOLS`."""
    decoder: Decoder = import_module(f"drivers.codecs.{protocol}").FrameDecoder()
    return decoder
