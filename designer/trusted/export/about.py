"""What a board tells `quietloop monitor` of its design, so that the host needs no design file."""

import json

from designer.model.design import Design


def about_module(design: Design) -> str:
    """`ql_about`, which holds the fields of a JSON object. `firmware/ql_monitor.py` adds its own."""
    plant, integers, setpoint = design.plant, design.integers, design.setpoint
    fields = {
        "dt": design.dt,
        "h": design.h,
        "lags": plant.lags,
        "longest_sleep": design.longest_sleep,
        "filtered": design.filter is not None,
        "held": design.needs_hold,
        "readings": plant.state_names[: plant.outputs],
        "inputs": plant.input_names,
        "exponents": [channel.exponent for channel in (*integers.readings[: plant.outputs], *integers.inputs)],
        "tracked": design.tracked,
        "setpoint": setpoint and setpoint.span.to_json(),
    }
    return f"FIELDS = {json.dumps(fields, separators=(',', ':'))[1:-1]!r}\n"
