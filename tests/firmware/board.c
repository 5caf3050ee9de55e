// An ATmega328P in simavr, with what is wired to it: encoders, an I2C register file and a serial line.
// Time passes only in `run_until`. Pins have their Arduino numbers.

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_twi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#define CLOCK_HZ 16e6
#define PINS 20
#define QUEUE_BYTES 65536
#define TWCR 0xBC
#define TWIE 0x01
#define PAGE_REGISTER 0x07  // of a BNO055

struct board;

struct pin {
  struct board *board;
  int level;
  double rises, rose_s, high_s;
};

struct encoder {
  struct board *board;
  int a, b;
  double quarters, quarters_per_s, since_s;
};

// Python reads and writes the fields down to `registers`.
struct board {
  int i2c_address, has_pages, bus_hangs;
  uint8_t registers[2][256];

  avr_t *avr;
  struct pin pins[PINS];
  struct encoder encoders[4];
  uint8_t driven_mask[3], driven_levels[3];
  int selected, expects_address, page;
  uint8_t address;
  uint8_t down[QUEUE_BYTES], up[QUEUE_BYTES];
  uint16_t down_in, down_out, up_count;
  int uart_is_full;
};

static int port_of(int pin) { return pin < 8 ? 2 : pin < 14 ? 0 : 1; }  // B, C, D
static int bit_of(int pin) { return pin < 8 ? pin : pin < 14 ? pin - 8 : pin - 14; }
static double now_s(struct board *board) { return board->avr->cycle / CLOCK_HZ; }

static avr_irq_t *pin_irq(struct board *board, int pin) {
  return avr_io_getirq(board->avr, AVR_IOCTL_IOPORT_GETIRQ('B' + port_of(pin)), bit_of(pin));
}

static void on_pin(avr_irq_t *irq, uint32_t value, void *argument) {
  struct pin *pin = argument;
  int level = value & 1;
  if (level && !pin->level) pin->rises++, pin->rose_s = now_s(pin->board);
  if (!level && pin->level) pin->high_s = now_s(pin->board) - pin->rose_s;
  pin->level = level;
}

// Unless it is declared as driven from outside, simavr lets the pull-up win at the port's next write.
static void drive_pin(struct board *board, int pin, int level) {
  int port = port_of(pin), mask = 1 << bit_of(pin);
  board->driven_mask[port] |= mask;
  board->driven_levels[port] = (board->driven_levels[port] & ~mask) | (level ? mask : 0);
  avr_ioport_external_t driven = {.name = 'B' + port, .mask = board->driven_mask[port], .value = board->driven_levels[port]};
  avr_ioctl(board->avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('B' + port), &driven);
  avr_raise_irq(pin_irq(board, pin), level);
}

// Sets the lines, and returns the cycle of their next change. Forwards, A leads B.
static avr_cycle_count_t turn(avr_t *avr, avr_cycle_count_t when, void *argument) {
  struct encoder *encoder = argument;
  double time_s = now_s(encoder->board), rate = encoder->quarters_per_s;
  encoder->quarters += rate * (time_s - encoder->since_s);
  encoder->since_s = time_s;
  double whole = floor(encoder->quarters);
  int quarter = (long)whole & 3;
  if (encoder->b >= 0) drive_pin(encoder->board, encoder->b, quarter == 1 || quarter == 2);
  drive_pin(encoder->board, encoder->a, quarter < 2);
  if (rate == 0) return 0;
  return avr->cycle + 1 + fmin(1.0, (whole + (rate > 0) - encoder->quarters) / rate) * CLOCK_HZ;
}

static void on_i2c(avr_irq_t *irq, uint32_t value, void *argument) {
  struct board *board = argument;
  avr_twi_msg_irq_t heard = {.u.v = value};
  int kind = heard.u.twi.msg, reply = TWI_COND_ACK, data = 1;
  if (kind & TWI_COND_STOP) board->selected = 0;
  if (kind & TWI_COND_START) {
    board->selected = heard.u.twi.addr >> 1 == board->i2c_address;
    board->expects_address = 1;
  } else if (kind & TWI_COND_READ && board->selected) {
    reply = TWI_COND_READ;
    data = board->registers[board->page][board->address++];
  } else if (kind & TWI_COND_WRITE && board->selected) {
    if (board->expects_address) {
      board->address = heard.u.twi.data;
    } else if (board->has_pages && board->address == PAGE_REGISTER) {
      board->page = heard.u.twi.data & 1;
    } else {
      board->registers[board->page][board->address++] = heard.u.twi.data;
    }
    board->expects_address = 0;
  }
  if (board->selected) {
    avr_irq_t *input = avr_io_getirq(board->avr, AVR_IOCTL_TWI_GETIRQ(0), TWI_IRQ_INPUT);
    avr_raise_irq(input, avr_twi_irq_msg(reply, heard.u.twi.addr, data));
  }
}

// On a bus that is held low no transfer ever ends, so its interrupt never comes.
static void on_i2c_status(avr_irq_t *irq, uint32_t value, void *argument) {
  struct board *board = argument;
  if (board->bus_hangs) board->avr->data[TWCR] &= ~TWIE;
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *argument) {
  struct board *board = argument;
  board->up[board->up_count++] = value;
}

static void on_room(avr_irq_t *irq, uint32_t value, void *argument) { ((struct board *)argument)->uart_is_full = 0; }
static void on_full(avr_irq_t *irq, uint32_t value, void *argument) { ((struct board *)argument)->uart_is_full = value; }

static avr_irq_t *uart_irq(struct board *board, int which) {
  return avr_io_getirq(board->avr, AVR_IOCTL_UART_GETIRQ('0'), which);
}

static void say_nothing(avr_t *avr, const int level, const char *format, va_list arguments) {}

struct board *open_board(const char *elf) {
  elf_firmware_t firmware = {0};
  avr_global_logger_set(say_nothing);
  if (elf_read_firmware(elf, &firmware)) return NULL;
  struct board *board = calloc(1, sizeof *board);
  avr_t *avr = board->avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  firmware.frequency = CLOCK_HZ;
  avr_load_firmware(avr, &firmware);
  for (int pin = 0; pin < PINS; pin++) {
    board->pins[pin].board = board;
    avr_irq_register_notify(pin_irq(board, pin), on_pin, &board->pins[pin]);
  }
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), TWI_IRQ_OUTPUT), on_i2c, board);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), TWI_IRQ_STATUS), on_i2c_status, board);
  avr_irq_register_notify(uart_irq(board, UART_IRQ_OUTPUT), on_byte, board);
  avr_irq_register_notify(uart_irq(board, UART_IRQ_OUT_XON), on_room, board);
  avr_irq_register_notify(uart_irq(board, UART_IRQ_OUT_XOFF), on_full, board);
  uint32_t no_console_and_no_naps = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console_and_no_naps);
  return board;
}

// 0 if the CPU has crashed.
int run_until(struct board *board, double time_s) {
  for (avr_cycle_count_t until = time_s * CLOCK_HZ; board->avr->cycle < until;) {
    if (board->down_out != board->down_in && !board->uart_is_full) {
      avr_raise_irq(uart_irq(board, UART_IRQ_INPUT), board->down[board->down_out++]);
    }
    if (avr_run(board->avr) == cpu_Crashed) return 0;
  }
  return 1;
}

void send_bytes(struct board *board, const uint8_t *data, int size) {
  while (size--) board->down[board->down_in++] = *data++;
}

int take_bytes(struct board *board, uint8_t *data) {
  int size = board->up_count;
  memcpy(data, board->up, size);
  board->up_count = 0;
  return size;
}

void spin(struct board *board, int index, int a, int b, double pulses_per_s) {
  struct encoder *encoder = &board->encoders[index];
  if (!encoder->board) *encoder = (struct encoder){board, a, b, 2.5, 0, now_s(board)};
  turn(board->avr, 0, encoder);
  encoder->quarters_per_s = 4 * pulses_per_s;
  avr_cycle_timer_cancel(board->avr, turn, encoder);
  avr_cycle_count_t next = turn(board->avr, 0, encoder);
  if (next) avr_cycle_timer_register(board->avr, next - board->avr->cycle, turn, encoder);
}

// The share of the time for which a pin is high, or NaN if it floats. simavr does not toggle a pin in
// phase-correct PWM, so a timer's output is read from its registers.
double mean_level(struct board *board, int pin) {
  static const struct { int pin, control, connected, compare; } OUTPUTS[] = {
      {6, 0x44, 0x80, 0x47}, {5, 0x44, 0x20, 0x48},  {9, 0x80, 0x80, 0x88},
      {10, 0x80, 0x20, 0x8A}, {11, 0xB0, 0x80, 0xB3}, {3, 0xB0, 0x20, 0xB4}};
  const uint8_t *data = board->avr->data;
  int direction = 0x24 + 3 * port_of(pin), mask = 1 << bit_of(pin);
  if (!(data[direction] & mask)) return NAN;
  for (int k = 0; k < 6; k++) {
    if (OUTPUTS[k].pin == pin && data[OUTPUTS[k].control] & OUTPUTS[k].connected) return data[OUTPUTS[k].compare] / 255.0;
  }
  return (data[direction + 1] & mask) != 0;
}

double rises(struct board *board, int pin) { return board->pins[pin].rises; }
double rose_s(struct board *board, int pin) { return board->pins[pin].rose_s; }
double high_s(struct board *board, int pin) { return board->pins[pin].high_s; }

// Sends the CPU into an endless loop at the top of its flash, as a bug would.
void hang(struct board *board) {
  avr_t *avr = board->avr;
  avr->pc = avr->flashend - 1;
  avr->flash[avr->pc] = 0xFF, avr->flash[avr->pc + 1] = 0xCF;  // rjmp to itself
}
