// Counts both edges of each A line: up or down by the B line, or always up where there is none.
#pragma once

#include "platform.h"
#include "wiring.h"

namespace encoders {

struct Encoder {
  platform::QuickPin a, b;
  bool isFitted, hasB, wasHigh;
  uint16_t count;
  Edges atRise;  // rising edges are evenly spaced even where the line is high for longer than it is low
};

static Encoder fitted[MAX_WHEELS];

static void onChange() {
  // Every line is read before the clock, since B moves on a quarter of a pulse after A.
  uint8_t risen = 0;
  for (uint8_t i = 0; i < WHEEL_COUNT; i++) {
    Encoder &encoder = fitted[i];
    if (!encoder.isFitted || encoder.a.read() == encoder.wasHigh) continue;
    encoder.wasHigh = !encoder.wasHigh;
    encoder.count += encoder.hasB && encoder.b.read() == encoder.wasHigh ? -1 : 1;
    if (encoder.wasHigh) risen |= 1 << i;
  }
  if (!risen) return;
  const uint32_t nowUs = micros();
  for (uint8_t i = 0; i < WHEEL_COUNT; i++) {
    if (risen & 1 << i) fitted[i].atRise = {fitted[i].count, nowUs};
  }
}

inline void begin() {
  for (uint8_t i = 0; i < WHEEL_COUNT; i++) {
    const WheelWiring &wiring = WHEELS[i];
    Encoder &encoder = fitted[i];
    if (wiring.encoderA == NO_PIN) continue;
    if ((encoder.hasB = wiring.encoderB != NO_PIN)) {
      pinMode(wiring.encoderB, INPUT_PULLUP);
      encoder.b.attach(wiring.encoderB);
    }
    pinMode(wiring.encoderA, INPUT_PULLUP);  // Hall and FG lines only pull down
    encoder.a.attach(wiring.encoderA);
    noInterrupts();
    encoder.wasHigh = encoder.a.read();
    encoder.isFitted = true;
    interrupts();
    platform::watchPin(wiring.encoderA, onChange);
  }
}

inline Edges latest(uint8_t i) {
  noInterrupts();
  const Edges edges = fitted[i].atRise;
  interrupts();
  return edges;
}

}  // namespace encoders
