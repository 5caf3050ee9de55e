// gyrostat's wheel controller and IMU. `fsw firmware` writes this folder, with your pins in wiring.h.
//
// framing.h and controller.h are the logic, and touch no pin. motors.h, encoders.h and imu.h use the
// portable Arduino API. platform.h holds the few things that this API lacks.

#include <Arduino.h>

#include "controller.h"
#include "encoders.h"
#include "framing.h"
#include "imu.h"
#include "motors.h"
#include "platform.h"
#include "wiring.h"

static const uint8_t MOST_BYTES_PER_PASS = 16;  // so that a flood cannot keep the loop from the cut-outs

static Controller controller(WHEELS, WHEEL_COUNT, IMU_CHIP, IMU_ADDRESS, platform::GUARDS);
static Receiver receiver;
static Imu imu;

static void send(const Frame &frame) {
  encode(frame, [](uint8_t byte) { Serial.write(byte); });
}

static void answerRequests() {
  for (uint8_t n = 0; n < MOST_BYTES_PER_PASS && Serial.available(); n++) {
    Frame reply;
    if (receiver.take(Serial.read()) && controller.obey(receiver.frame, micros(), reply)) send(reply);
  }
}

static void report() {
  const ImuReading reading = imu.read();
  Edges edges[MAX_WHEELS];
  for (uint8_t i = 0; i < WHEEL_COUNT; i++) edges[i] = encoders::latest(i);
  Frame frame;
  controller.report(micros(), reading, edges, frame);
  send(frame);
}

void setup() {
  motors::begin();  // first, since the pins float until then
  platform::startWatchdog();
  encoders::begin();
  Serial.begin(BAUD);
  imu.begin();
}

void loop() {
  answerRequests();
  for (uint8_t i = 0; i < WHEEL_COUNT; i++) {
    controller.guard(i, encoders::latest(i).count, micros());
    motors::follow(i, controller.order(i));
  }
  platform::feedWatchdog();  // only here, where the cut-outs have just had their say
  motors::pulse();
  imu.setUp();
  // With nobody reading, a USB port would block for ever.
  if (controller.reportIsDue(micros()) && Serial.availableForWrite() >= controller.reportBytes()) report();
}
