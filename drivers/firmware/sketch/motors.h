// Orders become PWM, servo pulses or steps.
#pragma once

#include "platform.h"
#include "wiring.h"

namespace motors {

static const uint8_t FULL_PWM = 255;
static const uint16_t SERVO_PERIOD_US = 20000;
static const uint8_t PULSE_END_US = 50;  // longer than an interrupt, shorter than a byte on the wire
static const uint32_t PHASE_PER_STEP = uint32_t(FULL_LEVEL) * (1000000 / platform::TICK_US);

struct Motor {
  Order order;
  uint16_t pulseUs;
  platform::QuickPin signal;
  uint32_t phase, phasePerTick;
  bool isStepping;  // the pulse has begun, and ends at the next tick
};

static Motor fitted[MAX_WHEELS];
static uint32_t pulsedUs;
static uint8_t turn;

static void put(Pin pin, bool active) {
  if (pin.number != NO_PIN) digitalWrite(pin.number, active != pin.activeLow ? HIGH : LOW);
}

// The level comes before the mode, so that the pin never shows the other one. Some cores need it again.
static void open(Pin pin, bool active) {
  if (pin.number == NO_PIN) return;
  put(pin, active);
  pinMode(pin.number, OUTPUT);
  put(pin, active);
}

static void onTick() {
  for (uint8_t i = 0; i < WHEEL_COUNT; i++) {
    Motor &motor = fitted[i];
    motor.phase += motor.phasePerTick;
    if (!motor.isStepping && motor.phase < PHASE_PER_STEP) continue;
    if ((motor.isStepping = !motor.isStepping)) motor.phase -= PHASE_PER_STEP;
    motor.signal.toggle();
  }
}

static void apply(uint8_t i, Order order) {
  const WheelWiring &wiring = WHEELS[i];
  Motor &motor = fitted[i];
  const bool driving = order.level != COAST, backwards = driving && order.level < 0;
  const uint32_t size = !driving ? 0 : backwards ? -order.level : order.level;
  if (!driving) put(wiring.enable, false);  // off first, and on last
  put(wiring.direction, driving && !backwards);
  put(wiring.reverse, backwards);
  if (wiring.output == Output::Pwm) {
    const uint8_t duty = (size * FULL_PWM + FULL_LEVEL / 2) / FULL_LEVEL;
    analogWrite(wiring.signal.number, wiring.signal.activeLow ? FULL_PWM - duty : duty);
  } else if (wiring.output == Output::Servo) {
    const int32_t spanUs = int32_t(backwards ? wiring.reverseUs : wiring.forwardUs) - wiring.stopUs;
    motor.pulseUs = wiring.stopUs + spanUs * int32_t(size) / FULL_LEVEL;
  } else {
    const uint32_t phasePerTick = size * order.limitPerS;
    noInterrupts();
    motor.phasePerTick = phasePerTick;
    interrupts();
  }
  put(wiring.brake, order.brake);
  put(wiring.enable, driving);
  motor.order = order;
}

inline void begin() {
  bool hasStepper = false;
  for (uint8_t i = 0; i < WHEEL_COUNT; i++) {
    const WheelWiring &wiring = WHEELS[i];
    open(wiring.enable, false);
    open(wiring.signal, false);
    open(wiring.brake, true);
    open(wiring.direction, false);
    open(wiring.reverse, false);
    if (wiring.fastPwm) platform::quickenPwm(wiring.signal.number);
    fitted[i].signal.attach(wiring.signal.number);
    hasStepper |= wiring.output == Output::Step;
    apply(i, {COAST, 0, true});
  }
  if (hasStepper) platform::startTicks(onTick);
}

inline void follow(uint8_t i, Order order) {
  const Order &last = fitted[i].order;
  if (order.level != last.level || order.limitPerS != last.limitPerS || order.brake != last.brake) apply(i, order);
}

// Timed by waiting, for up to 2.5 ms. Interrupts are held off only at its ends, so that none stretches it.
static void sendPulse(Motor &motor) {
  noInterrupts();
  const uint32_t endUs = micros() + motor.pulseUs;
  motor.signal.toggle();
  interrupts();
  while (int32_t(endUs - micros()) > PULSE_END_US) continue;
  noInterrupts();
  const int32_t leftUs = endUs - micros();
  if (leftUs > 0) delayMicroseconds(leftUs);
  motor.signal.toggle();
  interrupts();
}

// One ESC's turn at a time. One that is off gets its stop pulse: it needs that to arm, and some hold
// their speed when pulses cease.
inline void pulse() {
  platform::runTicks();
  if (micros() - pulsedUs < SERVO_PERIOD_US / MAX_WHEELS) return;
  pulsedUs = micros();
  turn = (turn + 1) % MAX_WHEELS;
  if (turn < WHEEL_COUNT && WHEELS[turn].output == Output::Servo) sendPulse(fitted[turn]);
}

}  // namespace motors
