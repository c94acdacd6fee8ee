"""The constants that the export generates for a design."""

HASH: int
N: int  # states
OUTPUTS: int  # readings
LAGS: int
H: int
STEP_US: int
X_SCALE: tuple[float, ...]  # counts per unit
U_SCALE: tuple[float, ...]  # units per count
U_REST: tuple[int, ...]  # the operating point's input, in counts
U_SAFE: tuple[int, ...]  # what the actuator gets while no controller runs, in counts
# Rows from `designer/trusted/export/calibration.py`, one a reading or input. Both are empty without pins in the spec.
ADC: tuple[tuple[int | str, int, tuple[int, ...]], ...]
PWM: tuple[tuple[int | str, int | str | None, int, int, int, int, tuple[int, ...]], ...]
