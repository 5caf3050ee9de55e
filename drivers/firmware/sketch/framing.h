// Frames on the wire: SLIP round a type, a sequence number, a payload and a CRC. No pin, port or clock.
#pragma once

#include <stdint.h>

static const uint8_t SLIP_END = 0xC0, SLIP_ESCAPE = 0xDB, SLIP_ESCAPED_END = 0xDC, SLIP_ESCAPED_ESCAPE = 0xDD;
static const uint8_t HEADER_BYTES = 2, CRC_BYTES = 2;
static const uint8_t MAX_FRAME_BYTES = 50;  // a report on four wheels, with its CRC

// Numbers are little-endian.
struct Frame {
  uint8_t size = 0;
  uint8_t bytes[MAX_FRAME_BYTES];

  void put8(uint8_t value) { bytes[size++] = value; }
  void put16(uint16_t value) { put8(value), put8(value >> 8); }
  void put32(uint32_t value) { put16(value), put16(value >> 16); }
  uint16_t get16(uint8_t at) const { return bytes[at] | uint16_t(bytes[at + 1]) << 8; }
};

// Polynomial 0x1021 from 0xFFFF, a byte at a time.
inline uint16_t crcOf(const uint8_t *bytes, uint8_t size) {
  uint16_t crc = 0xFFFF;
  for (uint8_t n = 0; n < size; n++) {
    uint8_t top = crc >> 8 ^ bytes[n];
    top ^= top >> 4;
    crc = crc << 8 ^ uint16_t(top) << 12 ^ uint16_t(top) << 5 ^ top;
  }
  return crc;
}

template <class Write>
void encode(const Frame &frame, Write write) {
  const uint16_t crc = crcOf(frame.bytes, frame.size);
  write(SLIP_END);  // ends any noise that came before
  for (uint8_t n = 0; n < frame.size + CRC_BYTES; n++) {
    const uint8_t byte = n < frame.size ? frame.bytes[n] : n == frame.size ? crc : crc >> 8;
    if (byte == SLIP_END || byte == SLIP_ESCAPE) {
      write(SLIP_ESCAPE);
      write(byte == SLIP_END ? SLIP_ESCAPED_END : SLIP_ESCAPED_ESCAPE);
    } else {
      write(byte);
    }
  }
  write(SLIP_END);
}

class Receiver {
 public:
  Frame frame;  // without its CRC; valid from when `take` says so until the next call

  bool take(uint8_t byte) {
    if (byte == SLIP_END) return finish();
    if (escaped_) {
      spoiled_ |= byte != SLIP_ESCAPED_END && byte != SLIP_ESCAPED_ESCAPE;
      byte = byte == SLIP_ESCAPED_END ? SLIP_END : SLIP_ESCAPE;
      escaped_ = false;
    } else if (byte == SLIP_ESCAPE) {
      escaped_ = true;
      return false;
    }
    spoiled_ |= size_ == MAX_FRAME_BYTES;
    if (!spoiled_) frame.bytes[size_++] = byte;
    return false;
  }

 private:
  bool finish() {
    const bool whole = !spoiled_ && !escaped_ && size_ >= HEADER_BYTES + CRC_BYTES;
    frame.size = whole ? size_ - CRC_BYTES : 0;
    size_ = 0;
    spoiled_ = escaped_ = false;
    return whole && frame.get16(frame.size) == crcOf(frame.bytes, frame.size);
  }

  uint8_t size_ = 0;
  bool escaped_ = false, spoiled_ = false;
};
