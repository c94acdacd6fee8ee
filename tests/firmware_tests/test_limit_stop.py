"""The limit stop of the stand-alone loop, on MicroPython."""

import pytest
from helpers.boards import require_microbit
from helpers.simulated import every_form, with_board

import quietloop
from designer.trusted.export.folder import firmware_files
from host_bridge.microbit_qemu import run_on_microbit

ENCODER = {"pins": [2, 3], "counts": 1200, "value": 6.2832}
BRIDGE = {"pin": 16, "reverse_pin": 17, "decay": "slow", "value": [-6, 6]}
# Runs with the heap locked, and with `fault` done after a second.
FAULTY = """
import micropython, ql_limit, ql_pins
from ql_loop import Loop
{setup}
pins = ql_pins.reader()
def read(x):
    if not loop.samples:
        micropython.heap_lock()
    if loop.samples == 50:
        {fault}
    pins(x)
loop = Loop(read, ql_pins.writer(), grace_ms=0, limit_ms={limit_ms})
loop.run(400)
micropython.heap_unlock()
loop.reason, loop.samples, sim.duties[16] - sim.duties[17], ql_limit.reason == loop.reason
"""
AT_REST = "sim.codes[26] = sim.codes[27] = 32768"


@every_form
@pytest.mark.parametrize(
    ("fault", "reason"), [("[26] = 0", "x[0] stayed below"), ("[27] = 65535", "x[1] stayed above")]
)
def test_a_reading_that_stays_out_of_range_ends_safe_with_a_reason(motor, fault, reason, viper, simulate):
    program = FAULTY.format(setup=AT_REST, fault=f"sim.codes{fault}", limit_ms=490)
    assert simulate(motor, program, viper=viper) == (f"{reason} its range", 50 + 25, 0, True)


def test_a_program_that_does_not_ask_for_it_runs_on(motor, simulate):
    assert simulate(motor, FAULTY.format(setup=AT_REST, fault="sim.codes[26] = 0", limit_ms=0)) == ("", 400, 0, True)


def test_an_adc_that_is_pinned_at_an_end_of_the_range_counts_as_outside_it(motor, simulate):
    design = with_board(motor, adc=[{"pin": 26, "value": [-2, 2]}, {"pin": 27, "value": [-12, 12]}], pwm=[BRIDGE])
    program = FAULTY.format(setup=AT_REST, fault="sim.codes[26] = 200", limit_ms=100)  # a few codes of offset
    assert simulate(design, program) == ("x[0] stayed below its range", 55, 0, True)


@every_form
def test_excursions_that_end_in_time_do_not_add_up(motor, viper, simulate):
    program = """
from ql_loop import Loop
def read(x):
    x[0] = 10**6 * (loop.samples % 6 > 0 or loop.samples > 300)
loop = Loop(read, id, limit_ms=100)
loop.run(400)
loop.samples, "control" in loop.__dict__, "ql_limit_viper" in sys.modules
"""
    assert simulate(motor, program, viper=viper) == (306, bool(viper), bool(viper))


@every_form
@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("motor.sign = -1", "x[0] stayed above its range"),
        ("sim.broken = both", "the encoder stood still under full drive"),
        ("sim.broken = one", "the encoder stood still under full drive"),
        ("pass", ""),
    ],
)
def test_an_encoder_motor_with_a_wrong_sign_or_a_broken_wire_is_stopped(motor, fault, reason, viper, simulate):
    """A load holds it off its target at first, so that it is under full drive when the wire breaks."""
    design = with_board(motor, encoder=[ENCODER | {"start": 1.2}, ENCODER | {"speed": True}], pwm=[BRIDGE])
    setup = "import simulated_motor as motor\nboth, one, motor.load = [2, 3], [3], 6.0"
    program = FAULTY.format(setup=setup, fault=f"motor.load = 0; {fault}", limit_ms=1500)
    stopped, samples, drive, _ = simulate(design, program, viper=viper)
    assert (stopped, drive) == (reason, 0) and (samples < 150 if reason else samples == 400)


def test_a_watchdog_is_fed_after_a_stop_so_that_the_fault_does_not_start_again(motor, simulate):
    program = """
import ql_pins
from ql_loop import Loop
drives = set()
def rig(us):
    if loop.reason:
        drives.add(sim.duties[16] - sim.duties[17])
    if sim.now > sim.PERIOD + 60_000_000:
        raise KeyboardInterrupt
loop = Loop(ql_pins.reader(), ql_pins.writer(), watchdog_ms=200, limit_ms=100)
sim.rig = rig
try:
    loop.run()
except KeyboardInterrupt:
    pass
loop.samples, drives, sim.hungriest < 100_000, sim.now - sim.fed < 100_000, sim.now > sim.PERIOD + 60_000_000
"""
    assert simulate(motor, program) == (5, {0}, True, True, True)


def test_it_fits_a_microbit(motor):
    require_microbit()
    program = """
from ql_loop import Loop
def read(x):
    x[1] = 99999
loop = Loop(read, id, "ets", 0, 0, limit_ms=60)
loop.run()
print(loop.samples)
"""
    printed = run_on_microbit(firmware_files(quietloop.verify(motor)), program, icount=6)
    assert printed == "Limit stop: x[1] stayed above its range\n3\n"
