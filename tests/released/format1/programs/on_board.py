"""Uses the first release's firmware API, and prints all that it gets. It runs beside an export of board.json."""

import sys
from array import array

import simulated_time as sim

sys.modules["time"] = sys.modules["machine"] = sim


def constants():
    import ql_design as design

    print(design.HASH, design.N, design.OUTPUTS, design.LAGS, design.H, design.STEP_US)
    print(design.X_SCALE, design.U_SCALE, design.U_SAFE, design.U_REST)


def own_loop(scheme):
    from ql_trigger import Trigger

    trigger = Trigger(scheme=scheme, viper=False)
    print(trigger.viper, Trigger(scheme).viper, len(trigger.x), list(trigger.u))
    for angle in (1.0, 0.99, 0.5, 100.0, 0.1, 0.1):
        trigger.measure([angle, -angle])
        print(list(trigger.x), trigger.step(), trigger.wait(), trigger.eta(), trigger.clamped(), trigger.input(0))
    trigger.force()
    print(trigger.kernel(trigger.x, trigger.u, trigger.state), list(trigger.u))


def with_pins(scheme):
    import ql_pins
    from ql_loop import Loop

    def sleep(ms):
        sim.sleep_ms(ms)
        sim.codes[26] = sim.codes[26] * 9 // 10
        print(sim.now, sim.duties[16], sim.duties[17])

    sim.codes[26], sim.codes[27] = 45000, 30000
    loop = Loop(read=ql_pins.reader(), write=ql_pins.writer(), scheme=scheme, watchdog_ms=400, grace_ms=7, sleep=sleep)
    loop.run(steps=12)
    print(loop.samples, loop.transmissions, loop.overruns, sim.duties[16], sim.duties[17], sim.hungriest < 400_000)
    x = [0, 0]
    ql_pins.reader()(x)
    ql_pins.writer()(array("i", [-900]))
    print(x, sim.duties[16], sim.duties[17])


def with_units(scheme):
    import ql_units
    from ql_loop import Loop

    def measure():
        if loop.samples == 3:
            sim.work(200_000)  # an overrun
        if loop.samples == 8:
            loop.stop()
        return [1 / (1 + loop.samples), 0.5]

    loop = Loop(ql_units.reader(measure=measure), ql_units.writer(apply=print), scheme, 0, 3000, sim.sleep_ms)
    loop.run()
    print(loop.samples, loop.transmissions, loop.overruns, sim.now)


constants()
for part in (own_loop, with_units, with_pins):
    for scheme in ("ets", "sts"):
        print("#", part.__name__, scheme)
        part(scheme)
