"""For the unix port: stands in for `time` and `machine`, with a board's 30-bit ticks. It allocates nothing."""

from array import array

PERIOD = 1 << 30
now = PERIOD - 3_000_000  # µs, unwrapped
slept = spun = 0
fed = hungriest = None
duties = array("i", [-1] * 30)  # by pin
codes = array("i", [0] * 30)


def ticks_us():
    return now % PERIOD


def ticks_add(ticks, delta):
    if not -PERIOD // 2 < delta < PERIOD // 2:
        raise OverflowError
    return (ticks + delta) % PERIOD


def ticks_diff(later, earlier):
    return (later - earlier + PERIOD // 2) % PERIOD - PERIOD // 2


def work(us):
    global now
    now += us


def sleep_ms(ms):
    global slept
    slept += ms * 1000
    work(ms * 1000 + 300)  # a little too long, as on a board


def sleep_us(us):
    global spun
    spun += us
    work(us)


class WDT:
    def __init__(self, timeout):
        global fed, hungriest
        fed, hungriest = now, 0

    def feed(self):
        global fed, hungriest
        fed, hungriest = now, max(hungriest, now - fed)


def Pin(pin):
    return pin


class ADC:
    def __init__(self, pin):
        self.pin = pin

    def read_u16(self):
        return codes[self.pin]

    read_uv = read_u16


class PWM:
    def __init__(self, pin, freq, duty_u16):
        self.pin = pin
        self.duty_u16(duty_u16)

    def duty_u16(self, duty):
        assert 0 <= duty <= 65535
        duties[self.pin] = duty
        assert duties[16] <= 0 or duties[17] <= 0 or max(duties[16], duties[17]) == 65535, "both sides are switching"
