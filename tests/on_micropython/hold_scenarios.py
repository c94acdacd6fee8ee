"""Two nodes with a model hold and a `link.delay` of 3. The arguments are as for `node_scenarios.py`."""

import random
import sys

from node_bench import TO_ACTUATOR, TO_SENSOR, Bench, time

# isort: split
import ql_design as design

SAFE, STEP_US, DELAY = list(design.U_SAFE), design.STEP_US, design.DELAY
STOP = 38
time.shortest_sleep_us = STEP_US // 20


class TimedBench(Bench):
    """`lateness(direction, data)` gives each frame's time on the wire in steps, or None to lose it."""

    def __init__(self):
        self.flights, self.meant, self.held = [], [], []
        self.lateness = lambda direction, data: 0
        super().__init__(sys.argv[2])
        self.passes, self.reading = self.delay, 0
        self.steps(1)
        assert self.sensor.online

    def delay(self, direction, data):
        steps = self.lateness(direction, data)
        if steps:
            self.flights.append((time.us + steps * STEP_US, direction, data))
        return steps == 0

    def carry(self):
        for flight in sorted(self.flights):
            if flight[0] <= time.us:
                self.flights.remove(flight)
                self.ends[flight[1]].deliver(flight[2])
                self.actuator.poll()
        super().carry()
        if len(self.held) == len(self.meant) and time.us - self.began >= STEP_US // 2:
            self.held.append(self.applied[-1])

    def steps(self, count, shake=False):
        for _ in range(count):
            if shake:
                self.reading = random.randint(-9000, 9000)
                self.sensor.trigger.force()
            self.began = time.us
            self.sensor.step()
            self.meant.append(list(self.sensor.trigger.u))
            self.held += [None] * (len(self.meant) - len(self.held))  # a step that overran has no middle

    def on_time(self, steps):
        """Whether, in each of the last steps, the actuator applied what the sensor meant a delay before."""
        return self.held[-steps:] == self.meant[-steps - DELAY : -DELAY]

    def count(self, name):
        return self.sensor.link.traffic()[name]


def short_sleeps(ms):
    end = time.us + ms * 1000
    while time.us < end:
        time.us = min(time.us + time.shortest_sleep_us, end)
        time.meanwhile()


time.sleep_ms = short_sleeps


def scenario_inputs_do_not_depend_on_how_late_each_message_is():
    bench, runs = TimedBench(), []
    for lateness in (lambda: 0, lambda: 2.8, lambda: random.choice((0, 0.4, 1.5, 2.8))):
        bench.flights, bench.lateness, bench.reading = [], lambda way, data: 0, 0
        bench.start_actuator()
        bench.start_sensor()
        readings = [(step * 7919) % 4001 - 2000 if step % 40 < 20 else 0 for step in range(120)]
        bench.steps(2)
        bench.lateness = lambda way, data: 0 if way == TO_SENSOR else lateness()  # noqa: B023
        for bench.reading in readings:
            if bench.reading:
                bench.sensor.trigger.force()
            bench.steps(1)
        assert bench.on_time(115) and bench.count("late") == 0 and bench.count("input") > 40
        runs.append(bench.held[-115:])
    assert runs[0] == runs[1] == runs[2]


def scenario_the_safe_value_stays_until_the_first_message_is_due():
    bench = TimedBench()
    bench.steps(DELAY + 1, shake=True)
    assert bench.held[:-1] == [SAFE] * (DELAY + 1) and bench.on_time(1)


def scenario_the_model_catches_up_with_a_late_message():
    bench = TimedBench()
    bench.steps(5)
    bench.lateness = lambda way, data: None
    bench.steps(1, shake=True)
    follow_model(bench)
    bench.steps(DELAY + 2)
    assert not bench.on_time(1)
    bench.lateness = lambda way, data: 0
    bench.steps(8)
    assert (
        bench.on_time(6) and bench.held[-1] != bench.held[-8] and bench.count("late") == 1 == bench.count("input") - 1
    )


def follow_model(bench):
    """Silences the trigger. The sensor's own mirror of the model goes on."""
    from ql_held import step

    def silent(x, u, state):
        state[3] = 0
        return step(x, u, state)

    bench.sensor.trigger.kernel = silent


def scenario_a_message_that_stays_lost_is_replaced():
    bench = TimedBench()
    bench.actuator.timeout_ms *= 10
    bench.sensor.timeout_steps *= 10
    bench.steps(5)
    bench.lateness = lambda way, data: None
    bench.sensor.trigger.force()
    bench.steps(30)
    assert bench.count("input") == 2 and bench.count("resent") < 36
    bench.steps(15)
    assert bench.count("input") == 3


def scenario_lost_acknowledgements_change_no_input():
    bench = TimedBench()
    bench.lateness = lambda way, data: None if way == TO_SENSOR and len(bench.seen[way]) % 3 else 0
    bench.steps(100, shake=True)
    assert bench.on_time(95) and bench.actuator.link.traffic()["duplicate"] > 50


def scenario_a_recording_moves_nothing():
    bench = TimedBench()
    bench.steps(30, shake=True)
    for _ in range(30):
        bench.inject(*bench.seen[TO_ACTUATOR][-20:])
        for data in bench.seen[TO_SENSOR][-3:]:
            bench.ends[TO_SENSOR].deliver(data)
        bench.steps(1, shake=True)
    assert bench.on_time(55)
    bench.start_actuator()
    assert not bench.inject(*bench.seen[TO_ACTUATOR]) and bench.applied[-1] == SAFE


def scenario_steps_and_sequences_may_wrap():
    bench = TimedBench()
    bench.start_actuator()
    bench.start_sensor()
    bench.sensor.window.step, bench.actuator.follower.steps = (1 << 17) - 20, (1 << 17) - 30
    bench.steps(2)
    bench.sensor.sequence = 65520  # as if the frames between were lost
    bench.lateness = lambda way, data: random.choice((0, 0, 0, 1.5))
    bench.steps(60, shake=True)
    assert bench.on_time(50) and bench.sensor.sequence < 60 and bench.count("late") == 0


def scenario_a_sensor_that_misses_steps_is_in_step_again_after_the_delay():
    bench = TimedBench()
    bench.steps(10, shake=True)
    time.us += 5 * STEP_US
    bench.steps(DELAY + 10)
    assert bench.sensor.clock.overruns == 1 and bench.on_time(8) and bench.count("outages") == 0


def scenario_either_node_may_restart():
    bench = TimedBench()
    for restart in (bench.start_sensor, bench.start_actuator):
        bench.steps(10, shake=True)
        restart()
        bench.steps(25)
        assert bench.on_time(8) and bench.held[-1] != SAFE


def scenario_a_limit_stop_is_resent_until_the_actuator_is_safe():
    from ql_sensor import Sensor

    bench = TimedBench()
    bench.sensor = Sensor(bench.sensor.link, bench.read, limit_ms=5 * STEP_US // 1000)
    bench.steps(10)
    stops = []
    bench.lateness = lambda way, data: None if data[2] == STOP and len(stops) < 6 and not stops.append(data) else 0
    bench.reading = 1 << 24
    bench.steps(5)
    assert not bench.sensor.reason and bench.applied[-1] != SAFE
    bench.steps(2)
    assert bench.sensor.reason == "x[0] stayed above its range" and bench.applied[-1] != SAFE
    bench.reading = 0
    bench.steps(6)
    frames = bench.count("frames")
    bench.steps(40)
    assert bench.held[-40:] == [SAFE] * 40 and bench.count("frames") == frames and not bench.sensor.online


random.seed(1)
globals()["scenario_" + sys.argv[1]]()
print("passed")
