/* Runs the responder's sketch on the host, with the standard streams as its serial port. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

static void serial_begin(long baud)
{
    (void)baud;
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
}

static int serial_read(void)
{
    const int byte = getchar();
    if (byte == EOF) exit(0);
    return byte;
}

static void serial_write(const uint8_t *data, size_t size)
{
    fwrite(data, 1, size, stdout);
    fflush(stdout);
}

static const struct {
    void (*begin)(long);
    int (*read)(void);
    void (*write)(const uint8_t *, size_t);
} Serial = {serial_begin, serial_read, serial_write};

static uint32_t micros(void)
{
    return (uint32_t)((uint64_t)clock() * 1000000u / CLOCKS_PER_SEC);
}

#include "examples/hil/hil.ino"

int main(void)
{
    for (setup();;) loop();
}
