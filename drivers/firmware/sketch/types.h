// What the logic and the pins tell each other.
#pragma once

#include <stdint.h>

static const uint8_t MAX_WHEELS = 4;
static const uint8_t NO_PIN = 255;
static const int16_t FULL_LEVEL = 32767, COAST = -32767 - 1;
static const uint16_t MAX_STEPS_PER_S = 10000;

enum class Output : uint8_t { Pwm, Servo, Step };
enum class ImuChip : uint8_t { None, Mpu6050, Bno055 };
enum class ImuState : uint8_t { NotFitted, Starting, Ready, NoAnswer, BusHung, WrongChip };

struct Pin {
  uint8_t number;
  bool activeLow;
};

struct WheelWiring {
  Output output;
  Pin signal, direction, reverse, enable, brake;
  uint8_t encoderA, encoderB;
  uint16_t reverseUs, stopUs, forwardUs;  // a servo's pulses
  bool fastPwm;
  uint16_t digest;  // of all the above, by which the host knows that its config is what was uploaded
};

// What a motor's pins are to do.
struct Order {
  int16_t level;       // a share of FULL_LEVEL, or COAST
  uint16_t limitPerS;  // a stepper's rate at full level
  bool brake;
};

// As they were when the encoder's A line last rose.
struct Edges {
  uint16_t count;
  uint32_t timeUs;
};

struct ImuReading {
  ImuState state;
  uint8_t chipId;
  int16_t gyro[3], accelerometer[3];
};
