// An Uno under simavr, no faster than real time: its UART is a pty, and its PWM on pins 9 and 10
// drives a lagged, noisy peak whose voltage is on A0.
// Usage: board FIRMWARE.elf BEST9 BEST10. Prints the pty's name, then "SECONDS PWM9 PWM10" at
// each change.

#include <fcntl.h>
#include <math.h>
#include <pty.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { HERTZ = 16000000, STEP_CYCLES = HERTZ / 2000, MILLIVOLTS = 5000 };
enum { DDRB = 0x24, PORTB = 0x25, TCCR1A = 0x80, OCR1AL = 0x88, UCSR0B = 0xC1, RXEN0 = 0x10 };
static const double STEP = (double)STEP_CYCLES / HERTZ, LAG = 0.003, PEAK_WIDTH = 100;

static avr_t *avr;
static int pty, uart_is_full;

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  const char byte = value;
  // As on a real wire, what nobody reads is lost.
  if (write(pty, &byte, 1) < 0) return;
}

static void on_flow(avr_irq_t *irq, uint32_t value, void *is_full) {
  if (value) uart_is_full = is_full != NULL;
}

static avr_irq_t *uart(int which) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which); }

static void feed_uart(void) {
  unsigned char byte;
  while ((avr->data[UCSR0B] & RXEN0) && !uart_is_full && read(pty, &byte, 1) == 1)
    avr_raise_irq(uart(UART_IRQ_INPUT), byte);
}

// -1 while the pin floats. analogWrite makes 0 and 255 with the timer disconnected.
static int duty(int channel) {
  const int pin = 2 << channel, timer_is_connected = avr->data[TCCR1A] & (0x80 >> 2 * channel);
  if (!(avr->data[DDRB] & pin)) return -1;
  if (timer_is_connected) return avr->data[OCR1AL + 2 * channel];
  return avr->data[PORTB] & pin ? 255 : 0;
}

static void step_plant(const int duties[2], const double best[2]) {
  static double lagged[2];
  double distance = 0;
  for (int i = 0; i < 2; i++) {
    lagged[i] += (duties[i] - lagged[i]) * STEP / LAG;
    distance = hypot(distance, (lagged[i] - best[i]) / PEAK_WIDTH);
  }
  const double millivolts = 500 + 4000 * exp(-distance * distance) + 30 * (drand48() - 0.5);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), millivolts);
}

// After a stall it carries on from now: racing ahead would fire the firmware's time-out early.
static void keep_pace(void) {
  static double due;
  struct timespec clock;
  clock_gettime(CLOCK_MONOTONIC, &clock);
  const double now = clock.tv_sec + clock.tv_nsec / 1e9;
  due = fmax(due + STEP, now - 0.01);
  if (due > now) usleep((due - now) * 1e6);
}

static void log_errors(avr_t *unused, const int level, const char *format, va_list arguments) {
  if (level == LOG_ERROR) vfprintf(stderr, format, arguments);
}

static void wire_uart(void) {
  int client;
  struct termios raw = {0};
  cfmakeraw(&raw);
  cfsetspeed(&raw, B115200);
  if (openpty(&pty, &client, NULL, &raw, NULL)) exit(1);
  fcntl(pty, F_SETFL, O_NONBLOCK);
  uint32_t no_flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_byte, NULL);
  avr_irq_register_notify(uart(UART_IRQ_OUT_XON), on_flow, NULL);
  avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), on_flow, &uart_is_full);
  printf("%s\n", ttyname(client));
}

int main(int count, char **arguments) {
  static elf_firmware_t firmware;
  setlinebuf(stdout);
  avr_global_logger_set(log_errors);
  if (count != 4 || elf_read_firmware(arguments[1], &firmware)) return 2;
  const double best[2] = {atof(arguments[2]), atof(arguments[3])};
  firmware.frequency = HERTZ;
  firmware.vcc = firmware.avcc = firmware.aref = MILLIVOLTS;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  wire_uart();

  int duties[2] = {-1, -1};
  for (const pid_t parent = getppid(); getppid() == parent; keep_pace()) {
    feed_uart();
    for (const avr_cycle_count_t until = avr->cycle + STEP_CYCLES; avr->cycle < until;) {
      const int state = avr_run(avr);
      if (state == cpu_Done || state == cpu_Crashed) return 1;
    }
    if (duties[0] != duty(0) || duties[1] != duty(1)) {
      duties[0] = duty(0);
      duties[1] = duty(1);
      printf("%.4f %d %d\n", (double)avr->cycle / HERTZ, duties[0], duties[1]);
    }
    step_plant(duties, best);
  }
  return 0;
}
