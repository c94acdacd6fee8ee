"""The loop that most people would write for the motor example: a float PID, on its encoder and its bridge."""

from time import sleep_us, ticks_add, ticks_diff, ticks_us

from machine import PWM, WDT, Encoder, Pin


def main() -> None:
    count = Encoder(0, Pin(2), Pin(3), phases=4).value
    forward, back = (PWM(Pin(pin), freq=20000, duty_u16=0).duty_u16 for pin in (16, 17))
    setpoint = integral = last = 0.0
    zero, watchdog, deadline = count(), WDT(timeout=200), ticks_us()
    while True:
        angle = (count() - zero) * 0.005236
        error = setpoint - angle
        volts = 6.0 * error + integral - 10.0 * (angle - last)
        last = angle
        if volts > 6.0:
            volts = 6.0
        elif volts < -6.0:
            volts = -6.0
        else:
            integral += 0.2 * error
        duty = int(volts * 10922.5)
        if duty < 0:
            back(65535)
            forward(65535 + duty)
        else:
            forward(65535)
            back(65535 - duty)
        watchdog.feed()
        deadline = ticks_add(deadline, 20000)
        sleep_us(ticks_diff(deadline, ticks_us()))


main()
