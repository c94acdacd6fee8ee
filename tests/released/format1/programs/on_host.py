"""Uses all that the first release's manual offers on the host. Arguments: the folder of its files, and a board."""

import io
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

import quietloop
from quietloop.cli import main

STORED, PORT = Path(sys.argv[1]), sys.argv[2]
MOTOR = STORED / "board.json"
SPEC = {"dt": 0.1, "plant": {"A": [[0, 1], [0, -0.1]], "B": [[0], [0.1]], "continuous": True}}
SUMMARY = """passed completed verdicts design scheme target clock scenario seed plant plant_in_set steps samples
transmissions saved clamped final_state cost cost_ratio baselines settling_time peak_error final_error peak_input
step_time missed_deadlines covered outside intervals timing lost_updates delayed_updates wire"""
INSPECTION = """rows steps segments dt jitter states inputs lags A B c poles spread residual_rms residual_correlation
excitation x_op u_op noise_kind noise_bound smallest_bound largest_bound bound_kind has_design warnings advice"""
INTERVAL = """max_interval limit dt decay goal_decay K P state_names x_op u_op Omega sigma1 sigma2 ruled_out method
epsilon scope assumptions warnings"""
RIG = """dt = 0.02
log = { states = ["level"], inputs = ["valve"] }
range = { state = [4], input = [1] }
experiment = { steps = 40, functions = "functions.py" }
simulation = { A = [[0.8]], B = [[0.3]] }
"""
FUNCTIONS = "x = [0.0]\ndef measure():\n    return list(x)\ndef apply(u):\n    x[0] = 0.8 * x[0] + 0.3 * u[0]\n"


def has(result, names):
    missing = set(names.split()) - set(result if isinstance(result, dict) else dir(result))
    assert not missing, missing


def written(*names):
    assert [name for name in names if not Path(name).stat().st_size] == []


def raises(error, status, function, *args, **options):
    try:
        function(*args, **options)
    except error as caught:
        return isinstance(caught, quietloop.QuietloopError) and caught.exit_status == status
    return False


def command(line, status=0):
    words = [word.format(stored=STORED, motor=MOTOR, port=PORT) for word in line.split()]
    with redirect_stdout(io.StringIO()) as printed:
        assert main(words) == status, line
    return printed.getvalue()


def progress(label, done, total):
    assert done <= total


def designing():
    design = quietloop.design(spec=quietloop.load_spec(source=SPEC | {"simulation": {"x0": [3, -2]}}), progress=False)
    assert isinstance(design, quietloop.Design) and design.K.shape == (1, 2) and (design.h, design.dt) == (1, 0.1)
    assert design.Omega.shape == design.P.shape == (2, 2) and 0 < design.decay < 1 and 0 <= design.floor < 1
    assert min(design.sigma1, design.sigma2) >= 0 and design.theta > 1 > design.lam > 0 and design.longest_sleep > 1
    assert (len(design.state_range), len(design.input_range), design.search) == (2, 1, {})
    design.save(path="design.json")
    assert quietloop.load_design(source="design.json").hash == design.hash == design.to_json()["hash"]

    certificate = quietloop.verify(design=design)
    assert isinstance(certificate, quietloop.Certificate) and certificate.design.hash == design.hash
    assert certificate.decay == design.decay and len(certificate.region) == 2 and certificate.warnings == []
    assert certificate.scope.startswith("Proved") and certificate.assumptions and certificate.guarantees
    for bound in (certificate.bounds["ets"], certificate.bounds["sts"]):
        assert 0 < bound.radius < 1 and (bound.state < certificate.region).all() and max(bound.causes.values()) > 0
    assert {"README.md", "ql_loop.py"} <= {path.name for path in quietloop.export(design=design, folder="export")}

    tuned = quietloop.load_design(STORED / "tuned.json")
    has(tuned.search, "cost_ratio scheme candidates steps seeds ets sts periodic periodic_front front")
    quietloop.plot_front(design=tuned, path="front.svg")
    written("front.svg")

    interval = quietloop.max_interval(spec=SPEC | {"controller": {"K": [[-3.75, -11.5]]}}, limit=20)
    assert isinstance(interval, quietloop.MaxInterval) and (interval.max_interval, interval.ruled_out) == (17, 18)
    has(interval, INTERVAL)
    has(interval.to_json(), INTERVAL)

    trigger = quietloop.Theorem3Trigger(design=STORED / "theorem3.json")
    assert trigger.wait(x=[0.1, 0]) % 2 == 0 and np.isfinite(trigger.rho_bound(x=[0.1, 0], s=2))


def logs():
    inspection = quietloop.inspect(spec=STORED / "tuned.toml")
    assert isinstance(inspection, quietloop.Inspection) and inspection.to_json()["has_design"]
    has(inspection.to_json(), INSPECTION)

    Path("rig.toml").write_text(RIG)
    Path("functions.py").write_text(FUNCTIONS)
    options = {"target": "host", "port": None, "spec": "level.toml", "overwrite": True, "progress": progress}
    result = quietloop.collect(rig="rig.toml", out="level.csv", **options)
    assert isinstance(result, quietloop.CollectResult) and result.complete and result.limit is None
    assert (result.rows, result.late_rows, result.lost_rows) == (40, 0, 0) and all(result.notes)
    written(result.log, result.spec)


def running():
    Path("main.py").write_text("print('ready')\n")
    options = {"scheme": "ets", "modules": ["ql_hil"], "main": "main.py", "source": True, "start": False}
    flashed = quietloop.flash(design=MOTOR, port=PORT, **options)
    assert isinstance(flashed, quietloop.FlashResult) and (flashed.port, flashed.form) == (PORT, "source")
    assert flashed.board and not flashed.viper and flashed.files["ql_hil.py"] and flashed.vectors and all(flashed.notes)

    options = {"scenario": {"limits": {"transmissions": 60}}, "clock": "lockstep", "plant": "boundary", "seed": 3}
    result = quietloop.run(design=MOTOR, scheme="ets", target=PORT, out=None, steps=60, progress=progress, **options)
    assert isinstance(result, quietloop.RunResult) and result.passed and result.summary["seed"] == 3
    has(result.summary, SUMMARY)
    has(result.summary["verdicts"][0], "name title status detail")
    has(result.summary["baselines"]["same_rate"], "period transmissions cost ratio")
    has(result.summary["timing"], "step_us round_trip_us jitter_us lateness_us deadlines missed_steps")
    has(result.summary["wire"], "resends skipped_bytes injected")
    has(dict(result.trace), "step x1 x2 u1 sampled transmitted eta V outside")
    assert result.trace["transmitted"].sum() == result.summary["transmissions"]
    assert quietloop.run(MOTOR, "both", "host", steps=60).schemes["sts"].summary["scheme"] == "sts"

    options = {"scheme": "sts", "target": "host", "out": None, "seeds": 2, "plant": None, "steps": 60, "jobs": 1}
    campaign = quietloop.campaign(design=MOTOR, scenarios=[{"sensor": {"bound": 0.001}}], progress=progress, **options)
    assert isinstance(campaign, quietloop.CampaignResult) and campaign.passed and len(campaign.runs) == 2
    has(campaign.worst, f"{SUMMARY} name replay")


def errors():
    assert raises(quietloop.InputError, 2, quietloop.design, {}) and issubclass(quietloop.InputError, ValueError)
    assert raises(quietloop.NoDesignError, 1, quietloop.design, {"dt": 1, "plant": {"A": [[2]], "B": [[0]]}})
    Path("edited.json").write_text(json.dumps(json.loads(MOTOR.read_text()) | {"decay": 0.5}))
    assert raises(quietloop.VerificationError, 1, quietloop.verify, "edited.json")
    assert raises(quietloop.RunError, 1, quietloop.run, MOTOR, target="./no-such-port")


def command_line():
    Path("calm.toml").write_text("[sensor]\nbound = 0.001\n")
    command("design {stored}/board.toml -o motor.json")
    command("verify motor.json")
    command("verify edited.json", status=1)
    command("verify missing.json", status=2)
    command("export motor.json --output motor")
    assert json.loads(command("max-interval {stored}/board.toml --limit 2 --json"))["limit"] == 2
    has(json.loads(command("inspect {stored}/tuned.toml --json -o page.html")), INSPECTION)
    command("collect rig.toml -o level.csv --spec level.toml --target host --overwrite")
    command("collect rig.toml --output real.csv --port {port}")
    options = "--scheme sts --target host --plant boundary --steps 60"
    command("run {motor} --scenario calm.toml --seed 1 --clock lockstep --figure run.svg --out run " + options)
    command("campaign {motor} calm.toml --seeds 2 --jobs 1 --out campaign " + options)
    command(
        "flash {motor} --port {port} --scheme ets --module ql_loop --module ql_pins --main main.py --source --start"
    )
    written("motor/ql_design.py", "page.html", "real.csv", "real.toml", "run.svg", "campaign/junit.xml")
    written("run/report.html", "run/junit.xml", "run/trace.csv", "run/summary.json")
    has(json.loads(Path("campaign/campaign.json").read_text()), "passed completed worst runs")


for part in (designing, logs, running, errors, command_line):
    part()
print("passed")
