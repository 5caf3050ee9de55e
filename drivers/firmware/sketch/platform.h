// What the portable Arduino API lacks: a watchdog, a time-out for I2C, a timer interrupt, and on small AVRs
// an interrupt on any pin. Only this file knows a chip. Define GYROSTAT_PORTABLE to do without all of that.
#pragma once

#include <Arduino.h>
#include <Wire.h>

#include "types.h"

#if defined(__AVR_ATmega328P__) && !defined(GYROSTAT_PORTABLE)
#define GYROSTAT_328P
#endif
#if defined(__AVR__) && !defined(GYROSTAT_PORTABLE)
#include <avr/wdt.h>
#endif

namespace platform {

static const uint8_t HAS_WATCHDOG = 1, HAS_BUS_TIMEOUT = 2;
static const uint8_t BUS_TIMEOUT_MS = 5;  // several times what a BNO055 takes, stretched clock and all
static const uint8_t TICK_US = 50;        // two ticks make the shortest step

#if defined(__AVR__) && !defined(GYROSTAT_PORTABLE)
static const uint8_t GUARDS = HAS_WATCHDOG | HAS_BUS_TIMEOUT;
inline void startWatchdog() { wdt_enable(WDTO_120MS); }
inline void feedWatchdog() { wdt_reset(); }
inline void limitBusWait() { Wire.setWireTimeout(1000UL * BUS_TIMEOUT_MS, true); }
#elif defined(ARDUINO_ARCH_RP2040) && !defined(ARDUINO_ARCH_MBED)
static const uint8_t GUARDS = HAS_WATCHDOG | HAS_BUS_TIMEOUT;
inline void startWatchdog() { rp2040.wdt_begin(120); }
inline void feedWatchdog() { rp2040.wdt_reset(); }
inline void limitBusWait() { Wire.setTimeout(BUS_TIMEOUT_MS); }
#elif defined(ARDUINO_ARCH_ESP32)
static const uint8_t GUARDS = HAS_BUS_TIMEOUT;  // its loop's watchdog takes seconds, and so does not count
inline void startWatchdog() { enableLoopWDT(); }
inline void feedWatchdog() {}  // the core does, after each pass
inline void limitBusWait() { Wire.setTimeOut(BUS_TIMEOUT_MS); }
#else
static const uint8_t GUARDS = 0;  // the host is told, and takes no IMU from a board that has motors too
inline void startWatchdog() {}
inline void feedWatchdog() {}
inline void limitBusWait() {}
#endif

typedef void (*Handler)();
static Handler onTick;

#ifdef GYROSTAT_328P

// For interrupts, where digitalRead and digitalWrite take too long.
class QuickPin {
 public:
  void attach(uint8_t pin) {
    input_ = portInputRegister(digitalPinToPort(pin));
    mask_ = digitalPinToBitMask(pin);
  }
  bool read() const { return *input_ & mask_; }
  void toggle() const { *input_ = mask_; }  // an AVR's way

 private:
  volatile uint8_t *input_;
  uint8_t mask_;
};

static Handler onChange;
ISR(PCINT0_vect) { onChange(); }
ISR(PCINT1_vect, ISR_ALIASOF(PCINT0_vect));
ISR(PCINT2_vect, ISR_ALIASOF(PCINT0_vect));
ISR(TIMER2_COMPA_vect) { onTick(); }

inline void watchPin(uint8_t pin, Handler handler) {
  onChange = handler;
  *digitalPinToPCMSK(pin) |= bit(digitalPinToPCMSKbit(pin));
  PCICR |= bit(digitalPinToPCICRbit(pin));
}

// Takes timer 2, and with it the PWM of pins 3 and 11.
inline void startTicks(Handler handler) {
  onTick = handler;
  TCCR2A = bit(WGM21);
  TCCR2B = bit(CS21);  // an eighth of the clock
  OCR2A = clockCyclesPerMicrosecond() * TICK_US / 8 - 1;
  TIMSK2 = bit(OCIE2A);
}
inline void runTicks() {}

// 31 kHz. Timer 0, behind pins 5 and 6, keeps the time and must be left alone.
inline void quickenPwm(uint8_t pin) {
  if (pin == 9 || pin == 10) TCCR1B = bit(CS10);
  if (pin == 3 || pin == 11) TCCR2B = bit(CS20);
}

#else

class QuickPin {
 public:
  void attach(uint8_t pin) { pin_ = pin, level_ = read(); }
  bool read() const { return digitalRead(pin_); }
  void toggle() { digitalWrite(pin_, (level_ = !level_) ? HIGH : LOW); }

 private:
  uint8_t pin_;
  bool level_;
};

inline void watchPin(uint8_t pin, Handler handler) { attachInterrupt(digitalPinToInterrupt(pin), handler, CHANGE); }

// With no timer the loop ticks, and makes up for what it missed while it read the IMU.
static uint32_t tickedUs;
inline void startTicks(Handler handler) { onTick = handler, tickedUs = micros(); }
inline void runTicks() {
  for (const uint32_t nowUs = micros(); onTick && nowUs - tickedUs >= TICK_US; tickedUs += TICK_US) onTick();
}

inline void quickenPwm(uint8_t) {}

#endif

}  // namespace platform
