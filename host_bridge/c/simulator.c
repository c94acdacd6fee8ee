/* Runs a sketch on simavr's ATmega328P at 16 MHz, with the standard streams as its serial port.
 *
 * The sketch writes 1 to GPIOR0 before what is to be timed, and 0 after it. Each such stretch gives a line on the
 * standard error: its cycles, and the deepest that the stack has been. It ends when its input does.
 */
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <unistd.h>

enum { GPIOR0 = 0x3E, IDLE_CYCLES = 30000, QUIET_CYCLES = 3000, MARK_CYCLES = 2 };

static avr_cycle_count_t active, began;
static int is_timing, has_room = 1, deepest, written;
static uint8_t output[1024];

static void flush(void)
{
    if (written && write(1, output, written) < 0) _exit(1);
    written = 0;
}

static void on_output(avr_irq_t *irq, uint32_t byte, void *avr)
{
    (void)irq;
    output[written++] = byte;
    if (written == sizeof output) flush();
    active = ((avr_t *)avr)->cycle;
}

static void on_room(avr_irq_t *irq, uint32_t value, void *room)
{
    (void)irq, (void)value;
    has_room = room != NULL;
}

static void on_mark(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused)
{
    (void)address, (void)unused;
    if (!value) fprintf(stderr, "%lu %d\n", (unsigned long)(avr->cycle - began - MARK_CYCLES), deepest);
    is_timing = value;
    active = began = avr->cycle;
}

static void silently(avr_t *avr, const int level, const char *format, va_list arguments)
{
    (void)avr, (void)level, (void)format, (void)arguments;
}

int main(int count, char **arguments)
{
    static elf_firmware_t firmware;
    uint8_t input[256];
    ssize_t size = 0, taken = 0;
    uint32_t flags = 0;
    avr_global_logger_set(silently);
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    if (count != 2 || !avr || elf_read_firmware(arguments[1], &firmware)) return 2;
    firmware.frequency = 16000000;
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_output, avr);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XON, on_room, avr);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XOFF, on_room, NULL);
    avr_register_io_write(avr, GPIOR0, on_mark, NULL);
    for (;;) {
        const int state = avr_run(avr), depth = avr->ramend - (avr->data[R_SPL] | avr->data[R_SPH] << 8);
        if (state == cpu_Done || state == cpu_Crashed) return 1;
        if (depth > deepest && depth < deepest + 200) deepest = depth; /* the pointer's two bytes change apart */
        if (taken < size && has_room) {
            avr_raise_irq(uart + UART_IRQ_INPUT, input[taken++]);
            active = avr->cycle;
        }
        if (avr->cycle - active > QUIET_CYCLES) flush();
        if (taken == size && !is_timing && avr->cycle - active > IDLE_CYCLES) { /* its time stands still until more comes */
            if ((size = read(0, input, sizeof input)) <= 0) return 0;
            taken = 0;
        }
    }
}
