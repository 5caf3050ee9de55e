// An MPU-6050 or a BNO055, read raw. No call waits for longer than the bus's time-out.
#pragma once

#include "platform.h"
#include "wiring.h"

struct Setting {
  uint8_t address, value;
};

static const Setting MPU6050_SETTINGS[] = {
    {0x6B, 0x01},  // awake, on the gyro's clock
    {0x19, 0x00},  // 1 kHz
    {0x1A, 0x03},  // filtered at 42 Hz
    {0x1B, 0x08},  // 500 deg/s
    {0x1C, 0x08},  // 4 g
    {0x1D, 0x03},  // later chips filter the accelerometer here
};

// Its fusion is not used, since that takes a slow turn for bias.
static const Setting BNO055_SETTINGS[] = {
    {0x07, 0x00},  // page 0
    {0x3D, 0x00},  // the mode in which it takes settings
    {0x3E, 0x00},  // awake
    {0x3B, 0x00},  // deg/s and m/s^2
    {0x07, 0x01},  // page 1
    {0x08, 0x0D},  // 4 g, filtered at 62 Hz
    {0x0A, 0x18},  // 2000 deg/s, filtered at 47 Hz
    {0x07, 0x00},  // page 0
    {0x3D, 0x05},  // accelerometer and gyro
};

struct Chip {
  const Setting *settings;
  uint8_t settingCount;
  uint8_t idAddress, id;  // an id of 0: any, since the family and its clones have many
  uint8_t dataAddress, gyroOffset;  // the accelerometer comes first, and the gyro last
  bool highByteFirst;
};

static const Chip MPU6050 = {MPU6050_SETTINGS, sizeof MPU6050_SETTINGS / sizeof(Setting), 0x75, 0, 0x3B, 8, true};
static const Chip BNO055 = {BNO055_SETTINGS, sizeof BNO055_SETTINGS / sizeof(Setting), 0x00, 0xA0, 0x08, 12, false};

class Imu {
 public:
  void begin() {
    if (IMU_CHIP == ImuChip::None) return;
    state_ = ImuState::Starting;
    openBus();
  }

  // One step at a time, while it is not ready.
  void setUp() {
    if (state_ == ImuState::NotFitted || state_ == ImuState::Ready || millis() - steppedMs_ < STEP_MS) return;
    steppedMs_ = millis();
    if (step_ < chip().settingCount) {
      const Setting &setting = chip().settings[step_++];
      if (write(&setting.address, sizeof setting)) state_ = state_ == ImuState::WrongChip ? state_ : ImuState::Starting;
    } else if (fetch(chip().idAddress, &chipId_, 1)) {
      state_ = chip().id && chipId_ != chip().id ? ImuState::WrongChip : ImuState::Ready;
      step_ = 0;
    }
  }

  ImuReading read() {
    ImuReading reading = {};
    uint8_t data[MOST_DATA_BYTES];
    if (state_ == ImuState::Ready && fetch(chip().dataAddress, data, chip().gyroOffset + VECTOR_BYTES)) {
      bool feelsGravity = false;
      for (uint8_t axis = 0; axis < 3; axis++) {
        reading.gyro[axis] = number(data + chip().gyroOffset + 2 * axis);
        reading.accelerometer[axis] = number(data + 2 * axis);
        feelsGravity |= reading.accelerometer[axis] != 0;
      }
      if (!feelsGravity) state_ = ImuState::Starting;  // a dip in its supply has put it back to sleep
    }
    reading.state = state_;
    reading.chipId = chipId_;
    return reading;
  }

 private:
  static const uint8_t STEP_MS = 30;  // a BNO055 changes its mode in 19 ms
  static const uint8_t VECTOR_BYTES = 6, MOST_DATA_BYTES = 18;
  static const uint32_t BUS_HZ = 400000;
  static const uint8_t CLOCKS_PER_BYTE = 9, HALF_CLOCK_US = 5;

  static const Chip &chip() { return IMU_CHIP == ImuChip::Bno055 ? BNO055 : MPU6050; }

  static int16_t number(const uint8_t *bytes) {
    return uint16_t(bytes[!chip().highByteFirst]) << 8 | bytes[chip().highByteFirst];
  }

  // A chip that was cut off in mid-byte holds the data line down until it has been clocked out.
  static void openBus() {
    pinMode(SDA, INPUT_PULLUP);
    for (uint8_t clock = 0; clock < CLOCKS_PER_BYTE && !digitalRead(SDA); clock++) {
      digitalWrite(SCL, LOW);
      pinMode(SCL, OUTPUT);
      delayMicroseconds(HALF_CLOCK_US);
      pinMode(SCL, INPUT_PULLUP);
      delayMicroseconds(HALF_CLOCK_US);
    }
    Wire.begin();
    Wire.setClock(BUS_HZ);
    platform::limitBusWait();
  }

  bool write(const uint8_t *bytes, uint8_t size) {
    beganUs_ = micros();
    Wire.beginTransmission(IMU_ADDRESS);
    Wire.write(bytes, size);
    return Wire.endTransmission() == 0 || fail();
  }

  bool fetch(uint8_t address, uint8_t *data, uint8_t size) {
    if (!write(&address, 1)) return false;
    if (Wire.requestFrom(IMU_ADDRESS, size) != size) return fail();
    for (uint8_t n = 0; n < size; n++) data[n] = Wire.read();
    return true;
  }

  // Cores differ in their error codes, but only a hung bus takes the whole time-out.
  bool fail() {
    const bool isHung = micros() - beganUs_ >= 1000UL * platform::BUS_TIMEOUT_MS;
    state_ = isHung ? ImuState::BusHung : ImuState::NoAnswer;
    step_ = 0;
    Wire.end();
    openBus();
    return false;
  }

  ImuState state_ = ImuState::NotFitted;
  uint8_t step_ = 0, chipId_ = 0;
  uint32_t steppedMs_ = 0, beganUs_ = 0;
};
