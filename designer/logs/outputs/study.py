"""A log of outputs, fitted once, and the plant that follows from it."""

from decimal import Decimal
from pathlib import Path

import numpy as np

from designer.base.arrays import Matrix, Vector
from designer.base.document import Section
from designer.base.errors import InputError
from designer.base.limits import MAX_STATES
from designer.logs.identify import noise as noise_table
from designer.logs.identify.equations import Equation
from designer.logs.identify.hidden_feedback import logged_feedbacks, lookalikes
from designer.logs.identify.operating_point import range_warnings, read_setpoint
from designer.logs.identify.order_search import MAX_ORDER, SLACK, liveliest
from designer.logs.identify.study import KEYS, SAME_PLANT
from designer.logs.outputs.choice import choose
from designer.logs.outputs.equilibrium import equilibrium
from designer.logs.outputs.evidence import as_rival, log_noise
from designer.logs.outputs.excitation import find_excitation
from designer.logs.outputs.misfit import find_misfit, misfit_warnings
from designer.logs.outputs.realisation import Realisation
from designer.logs.outputs.regions import find_regions
from designer.logs.read.segments import Log, read_log
from designer.logs.read.sources import LAGS_WITH_OUTPUTS
from designer.model.plant import Plant, Record
from designer.model.plant_set import PlantSet

LEAD = MAX_ORDER + SLACK + 1  # rows that the search needs before it can see an input move

AT_REST = "The plant was at rest before the log began."
SHARED_POLE = "Outputs that the same inputs move have the same slowest pole."
NO_HIDDEN_FEEDBACK = "The inputs were logged as applied, and any feedback in the log acted on the logged outputs alone."


class OutputStudy:
    """The `[log]` and `[noise]` tables of a spec with `log.outputs`. The fits are to the log less `self.mean`."""

    def __init__(self, spec: Section, folder: Path) -> None:
        table, noise = spec.table("log", KEYS), spec.table("noise", noise_table.KEYS)
        _check_keys(table, noise)
        self.centred = centred = table.choice("operating_point", ("mean", "origin")) == "mean"
        self.log = log = read_log(table, folder, spec.positive("dt") if "dt" in spec else None)
        self.noise = noise_table.read_noise(noise, log.outputs, len(log.values))
        self.setpoint = read_setpoint(table, log.state_names)
        self.signals, p = (*log.state_names, *log.input_names), log.outputs
        self.low, self.high = log.values.min(axis=0), log.values.max(axis=0)
        self.rows, self._led_in = _rows_to_fit(log)
        self.mean = log.values[np.concatenate(self.rows)].mean(axis=0) * centred
        segments = [log.values[rows] - self.mean for rows in self.rows]
        try:
            self.excitation = find_excitation(segments, self.signals, p, centred=centred)
            self.choice = choose(segments, p, centred=centred, fed_back=self.excitation.fed_back)
        except InputError as error:
            raise InputError(" ".join([str(error), *log.warnings])) from None
        self.fits = fits = self.choice.fits
        idle = self._idle_inputs()
        self.regions = find_regions(self.choice.equations, self.noise.confidence)
        terms = (term for region in self.regions for term in region.orders.terms)
        self.state = Realisation.holding(terms, p, len(log.input_names))
        self.misfits = [find_misfit(fit, self.rows, log) for fit in fits]
        misfit, excitation = misfit_warnings(self.misfits, log), self.excitation.warnings
        self.warnings = (*log.warnings, *misfit, *excitation, *idle, *self._size_warnings())

    @property
    def steps(self) -> int:
        """How many of the log's steps the fits predict."""
        return min(len(fit.residuals) for fit in self.fits)

    def plant(self) -> Plant:
        """Raises `InputError` if no input holds `log.setpoint`."""
        log, state, p, n = self.log, self.state, self.log.outputs, self.state.size
        fixed = {i: value - self.mean[i] for i, value in self.setpoint.items()}
        spread = np.sqrt((np.vstack(self.fits[0].segments) ** 2).mean(axis=0))
        shift, drift = equilibrium(self.regions, spread, fixed)
        at, exact, too_large = self.mean + shift, self.noise.kind == "identified", self.choice.too_large
        off_range = range_warnings(self.signals, at, self.low, self.high) if self.centred or fixed else []
        stacked = (state.stacked(log.values[rows]) for rows in self.rows)
        return Plant(
            set=PlantSet(self.Z, np.eye(len(state.entries)), np.zeros((n, n)), () if exact else self.parts),
            basis=self.noise.kind,
            state_names=tuple(state.names(self.signals)[:n]),
            input_names=log.input_names,
            x_op=at[state.signals[:n]],
            u_op=at[p:],
            drift=np.pad(drift * (not exact), (0, n - p)),
            excursion=np.maximum(self.high - at, at - self.low)[state.signals[:n]],
            assumptions=self.assumptions,
            warnings=(*self.warnings, *off_range),
            hidden=n - p,
            delay=state.delay,
            filtered=True,
            record=Record(tuple(rows for rows in stacked if len(rows) > 1), self.centred),
            refuted=bool(too_large) and not exact,
            noise=log_noise(self.fits),
            lookalikes=self._lookalikes(),
            rivals=(as_rival(too_large, self.fits),) if too_large else (),
        )

    @property
    def Z(self) -> Matrix:
        """`[A B]` of the set's centre."""
        return self.state.matrix(region.equation for region in self.regions)

    @property
    def parts(self) -> tuple[tuple[Matrix, Matrix], ...]:
        """N and W for each output's row of `[A B]`."""
        return tuple(
            (np.eye(self.state.size, 1, -i), self.state.spread_out(region.orders.terms, region.weights_factor))
            for i, region in enumerate(self.regions)
        )

    @property
    def assumptions(self) -> tuple[str, ...]:
        if self.noise.kind == "identified":
            return (
                "The plant is exactly the best fit to the log. No allowance is made for the log's noise.",
                SAME_PLANT,
            )
        percent = (Decimal(repr(self.noise.confidence)) * 100).normalize()
        fitted = (
            f"The {self.steps} steps fitted came from one linear plant, of the orders and the dead time found "
            f"from them, with noise that a filter makes white. The plant then lies in the set with a confidence of "
            f"about {percent:f}%, and may lie outside it. Dynamics that the log is too noisy or too slow to show are "
            "not covered."
        )
        if self.choice.too_large:
            fitted = (
                "The plant is in the set about the best fit that is small enough. No confidence is claimed for that."
            )
        shares = any(equation.shared for equation in self.choice.equations)
        return (fitted, NO_HIDDEN_FEEDBACK, *[SHARED_POLE] * shares, *[AT_REST] * self._led_in, SAME_PLANT)

    def _lookalikes(self) -> tuple[tuple[Matrix, Matrix], ...]:
        """Feedback can hide something only where the readings are not the whole state."""
        hiding = [fit.output for fit in self.fits if fit.orders.reach > 1 or fit.orders.noise or fit.orders.load]
        if not self.excitation.fed_back:
            return ()
        return lookalikes(list(logged_feedbacks(self.log)), [Equation.of(fit) for fit in self.fits], hiding)

    def _idle_inputs(self) -> list[str]:
        p, names = self.log.outputs, self.log.input_names
        idle = [f"`{name}`" for j, name in enumerate(names) if not any(fit.orders.counts[p + j] for fit in self.fits)]
        text = (
            f"The log shows no effect of {' or '.join(idle)} on any output. Check the columns, or record again with "
            "larger or slower changes of the input."
        )
        if len(idle) == len(names):
            raise InputError(" ".join([text, *self.log.warnings]))
        return [text] * bool(idle)

    def _size_warnings(self) -> list[str]:
        text = (
            f"A model with more than {MAX_STATES} states explains the log clearly better, so the plant may lie "
            "outside the set. Log at a longer step, or split the plant into loops."
        )
        return [text] * bool(self.choice.too_large)


def _check_keys(table: Section, noise: Section) -> None:
    if "lags" in table:
        raise InputError(LAGS_WITH_OUTPUTS)
    kind = noise.choice("kind", tuple(noise_table.KEYS_OF))
    if kind not in ("statistical", "identified"):
        raise InputError(
            f'`noise.kind` = "{kind}" is for `log.states`. With `log.outputs` the noise is found from the log: remove '
            "[noise], or give only its `confidence`."
        )


def _rows_to_fit(log: Log) -> tuple[list[Vector], bool]:
    """The log's rows in each segment that is fitted, and whether the first row was repeated to lead in to a step.

    That is done where an input moves only in the first few rows, which a fit would otherwise pass over.
    """
    inputs = log.values[:, log.outputs :]
    numbered = np.split(np.column_stack([np.arange(len(inputs)), inputs]), np.flatnonzero(np.diff(log.segment)) + 1)
    kept = [rows[:, 0].astype(int) for rows in liveliest(numbered, range(1, 1 + inputs.shape[1]))]
    later = inputs[np.concatenate([rows[LEAD - 1 :] for rows in kept])]
    early = np.ptp(inputs, axis=0) > 0
    if not len(later) or not (early := early & (np.ptp(later, axis=0) == 0)).any():
        return kept, False
    firsts = [int((inputs[rows][:, early] != inputs[rows[0], early]).any(axis=1).argmax()) or LEAD for rows in kept]
    return [
        np.pad(rows, (max(LEAD - first, 0), 0), mode="edge") for rows, first in zip(kept, firsts, strict=True)
    ], True
