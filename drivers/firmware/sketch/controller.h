// The protocol and the cut-outs. It is handed frames, counts and the time, and touches no pin.
#pragma once

#include "framing.h"
#include "types.h"

class Controller {
 public:
  Controller(const WheelWiring *wiring, uint8_t wheelCount, ImuChip imu, uint8_t imuAddress, uint8_t guards)
      : wiring_(wiring), wheelCount_(wheelCount), imu_(imu), imuAddress_(imuAddress), guards_(guards) {}

  // True if `reply` is to be sent.
  bool obey(const Frame &request, uint32_t nowUs, Frame &reply) {
    const uint8_t type = request.bytes[0];
    const Result result = carryOut(request, nowUs);
    const bool isHello = type == Hello && result == Done;
    reply.put8(isHello ? Identity : Answer);
    reply.put8(request.bytes[1]);
    if (isHello) {
      identify(reply);
    } else {
      reply.put8(type);
      reply.put8(result);
    }
    return type != Set || result != Done;
  }

  // Call on every pass. Either cut-out holds until the host arms or disarms the wheel.
  void guard(uint8_t i, uint16_t count, uint32_t nowUs) {
    Wheel &wheel = wheels_[i];
    if (nowUs - wheel.windowUs >= SPEED_WINDOW_US) {
      const int32_t turned = int16_t(count - wheel.windowCount);
      const int32_t edges = (turned < 0 ? -turned : turned) - EDGES_PER_PULSE;  // a window may catch one more
      wheel.edgesPerS = edges > 0 ? edges * 1000 / ((nowUs - wheel.windowUs) / 1000) : 0;
      wheel.windowUs = nowUs;
      wheel.windowCount = count;
    }
    if (wheel.state != Armed) return;
    if (wheel.edgesPerS > wheel.limitPerS) wheel.state = Overspeed;
    if (nowUs - wheel.fedUs > wheel.timeoutUs) wheel.state = TimedOut;
  }

  Order order(uint8_t i) const {
    const Wheel &wheel = wheels_[i];
    const bool isArmed = wheel.state == Armed;
    return {isArmed ? wheel.level : COAST, wheel.limitPerS, !isArmed && wheel.state != Disarmed};
  }

  bool reportIsDue(uint32_t nowUs) const { return periodUs_ && nowUs - reportedUs_ >= periodUs_; }

  uint8_t reportBytes() const { return REPORT_BYTES + REPORT_BYTES_PER_WHEEL * wheelCount_; }

  void report(uint32_t nowUs, const ImuReading &imu, const Edges *edges, Frame &frame) {
    reportedUs_ += periodUs_;
    if (reportIsDue(nowUs)) reportedUs_ = nowUs;  // no burst to catch up
    frame.put8(Report);
    frame.put8(reports_++);
    frame.put32(nowUs);
    frame.put8(uint8_t(imu.state));
    frame.put8(imu.chipId);
    for (int16_t value : imu.gyro) frame.put16(value);
    for (int16_t value : imu.accelerometer) frame.put16(value);
    for (uint8_t i = 0; i < wheelCount_; i++) {
      frame.put8(wheels_[i].state);
      frame.put16(edges[i].count);
      frame.put32(edges[i].timeUs);
    }
  }

 private:
  enum Type : uint8_t { Hello = 1, Stream, Arm, Disarm, Set, Answer = 0x80, Identity, Report };
  enum Result : uint8_t { Done, UnknownType, WrongSize, NoSuchWheel, BadValue, TooFast };
  enum State : uint8_t { AfterReset, Disarmed, Armed, TimedOut, Overspeed };

  static const uint8_t VERSION = 1;
  static const uint8_t REPORT_BYTES = 24, REPORT_BYTES_PER_WHEEL = 7;  // on the wire, without escapes
  static const uint8_t EDGES_PER_PULSE = 2;
  static const uint16_t SHORTEST_PERIOD_US = 2000;  // leaves the loop time between readings of the IMU
  static const uint16_t LONGEST_TIMEOUT_MS = 30000;
  static const uint32_t SPEED_WINDOW_US = 50000;  // holds enough pulses of a Hall line at its top speed

  struct Wheel {
    State state = AfterReset;
    int16_t level = COAST;
    uint16_t limitPerS = 0, windowCount = 0;
    uint32_t timeoutUs = 0, fedUs = 0, windowUs = 0, edgesPerS = 0;
  };

  Result carryOut(const Frame &request, uint32_t nowUs) {
    static const uint8_t PAYLOAD_BYTES[] = {0, 0, 2, 5, 1, 3};  // by type
    const uint8_t type = request.bytes[0];
    if (type < Hello || type > Set) return UnknownType;
    if (request.size != HEADER_BYTES + PAYLOAD_BYTES[type]) return WrongSize;
    if (type == Hello) return Done;
    if (type == Stream) return stream(request.get16(HEADER_BYTES), nowUs);

    const uint8_t number = request.bytes[HEADER_BYTES];
    if (number < 1 || number > wheelCount_) return NoSuchWheel;
    Wheel &wheel = wheels_[number - 1];
    if (type == Arm) return arm(number - 1, request.get16(HEADER_BYTES + 1), request.get16(HEADER_BYTES + 3), nowUs);
    if (type == Disarm) wheel.state = Disarmed;
    if (type == Set && wheel.state == Armed) {
      wheel.level = request.get16(HEADER_BYTES + 1);
      wheel.fedUs = nowUs;
    }
    return Done;
  }

  Result stream(uint16_t periodUs, uint32_t nowUs) {
    if (periodUs && periodUs < SHORTEST_PERIOD_US) return BadValue;
    if (periodUs != periodUs_) reportedUs_ = nowUs;
    periodUs_ = periodUs;
    return Done;
  }

  // Arming drives nothing: the motor coasts until the first level comes.
  Result arm(uint8_t i, uint16_t timeoutMs, uint16_t limitPerS, uint32_t nowUs) {
    Wheel &wheel = wheels_[i];
    if (!timeoutMs || timeoutMs > LONGEST_TIMEOUT_MS || !limitPerS) return BadValue;
    if (wiring_[i].output == Output::Step && limitPerS > MAX_STEPS_PER_S) return BadValue;
    if (wheel.edgesPerS > limitPerS) return TooFast;
    wheel.state = Armed;
    wheel.level = COAST;
    wheel.limitPerS = limitPerS;
    wheel.timeoutUs = 1000UL * timeoutMs;
    wheel.fedUs = nowUs;
    return Done;
  }

  void identify(Frame &reply) const {
    reply.put8(VERSION);
    reply.put8(guards_);
    reply.put8(uint8_t(imu_));
    reply.put8(imuAddress_);
    for (uint8_t i = 0; i < wheelCount_; i++) reply.put16(wiring_[i].digest);
  }

  const WheelWiring *wiring_;
  const uint8_t wheelCount_;
  const ImuChip imu_;
  const uint8_t imuAddress_, guards_;
  Wheel wheels_[MAX_WHEELS];
  uint16_t periodUs_ = 0;
  uint32_t reportedUs_ = 0;
  uint8_t reports_ = 0;
};
