"""Files that other programs write: MATLAB, Teleplot, PuTTY and LabVIEW."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.signal
from helpers.logs import lines, motor

import quietloop
from designer.base.document import Section
from designer.logs.read.segments import read_log

TABLE = motor()
T, U, Y = TABLE.T
MS = np.rint(T * 1000).astype(int) + 9000
BANNER = "=~=~=~=~=~=~=~=~=~=~=~= PuTTY log 2024.03.01 10:00:00 =~=~=~=~=~=~=~=~=~=~=~="


def read(path, content=None, dt=None, **keys):
    if content is not None:
        path.write_bytes("".join(f"{line}\r\n" for line in content).encode())
    return read_log(Section({"file": path.name, "states": "speed", "inputs": "u"} | keys, "log"), path.parent, dt)


def assert_reads(log, table=TABLE):
    assert log.values.tolist() == table[:, [2, 1]].tolist()
    assert (log.dt, log.segments, log.warnings) == (0.05, 1, ())


def structs(*elements):
    array = np.zeros((1, len(elements)), [(key, "O") for key in elements[0]])
    array[0] = [tuple(element.values()) for element in elements]
    return array


def save_v73(path, variables):
    def write(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, field in value.items():
                write(item, key, field)
        elif getattr(getattr(value, "dtype", None), "names", None):
            item, kind, refs = group.create_group(name), "struct", group.file.require_group("#refs#")
            for key in value.dtype.names:
                fields = [[write(refs, str(len(refs)), field).ref] for field in value[key].flat]
                item.create_dataset(key, data=fields, dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


CHANNELS = structs({"Name": "speed", "Data": Y}, {"Name": "u", "Data": U})
MATLAB = {
    "vectors": ({"t": T, "u": U, "speed": Y, "note": "rig 2"}, {}),
    "matrix": ({"data": TABLE}, {"states": 3, "inputs": 2, "time": 1}),
    "struct": ({"out": {"t": T, "u": U, "speed": Y}}, {}),
    "named channels": ({"rec": {"X": {"Name": "Host", "Data": T}, "Y": CHANNELS}}, {}),
    "channels by path": ({"t": T, "Y": CHANNELS}, {"states": "Y(1).Data", "inputs": "u"}),
    "channels beside variables": ({"t": T, "u": U, "speed": Y, "Y": CHANNELS}, {}),
    "simulink": (
        {"s": {"time": T, "signals": structs({"values": Y, "label": "speed"}, {"values": U, "label": "u"})}},
        {},
    ),
    "one for each step": ({"s": structs(*({"t": t, "u": u, "speed": y} for t, u, y in TABLE))}, {}),
    "one for each run": (
        {"runs": structs({"t": T, "u": -U, "speed": -Y}, {"t": T, "u": U, "speed": Y})},
        {"variable": "runs(2)"},
    ),
}


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
@pytest.mark.parametrize("form", MATLAB)
def test_matlab(form, save, tmp_path):
    variables, keys = MATLAB[form]
    save(tmp_path / "log.mat", variables)
    assert_reads(read(tmp_path / "log.mat", **keys))


def test_a_struct_array_gives_its_plant(tmp_path):
    rng = np.random.default_rng(1)
    u = rng.choice([-1.0, 1.0], 60).repeat(5)
    y = scipy.signal.lfilter([0, 0.1], [1, -0.9], u) + rng.normal(0, 0.002, 300)
    channels = structs({"Name": "speed", "Data": y}, {"Name": "drive", "Data": u})
    scipy.io.savemat(tmp_path / "log.mat", {"capture": {"X": {"Data": 0.01 * np.arange(300)}, "Y": channels}})
    log = {"file": tmp_path / "log.mat", "states": ["speed"], "inputs": ["drive"]}
    spec = quietloop.load_spec({"log": log})
    assert spec.dt == 0.01 and spec.plant.set.Z[0] == pytest.approx([0.9, 0.1], abs=1e-3)
    with pytest.raises(quietloop.InputError, match="one of: time, speed, drive"):
        quietloop.load_spec({"log": log | {"states": ["rpm"]}})


def test_a_v73_file_that_is_huge_or_cut_short(tmp_path):
    path = tmp_path / "log.mat"
    save_v73(path, {"t": T})
    with h5py.File(path, "r+") as file:
        file.create_dataset("u", (1, 10**9), float, chunks=(1, 1000)).attrs["MATLAB_class"] = np.bytes_("double")
    with pytest.raises(quietloop.InputError, match="too large"):
        read(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(quietloop.InputError, match="not a MATLAB file that can be read"):
        read(path)


def messages(*forms):
    return [form.format(ms=ms, late=ms + 2, u=u, y=y) for ms, u, y in zip(MS, U, Y, strict=True) for form in forms]


def batches(name, values):
    points = [f"{ms}:{value}" for ms, value in zip(MS, values, strict=True)]
    return [f">{name}:{';'.join(points[i : i + 4])}" for i in range(0, len(MS), 4)]


TELEPLOT = {
    "stamped": messages(">speed:{ms}:{y}§rpm", ">u:{late}:{u}|np"),
    "among other lines": ["boot", *messages(">speed,a:{ms}:{y}", "ok", ">s:On|t", ">p:1:2|xy", ">u,a:{ms}:{u}")],
    "own time": messages(">millis:{ms}", ">speed:{y}", ">u:{u}"),
    "over udp": messages("speed:{ms}:{y}|g", "u:{ms}:{u}|g"),
    "in batches": [line for pair in zip(batches("speed", Y), batches("u", U), strict=True) for line in pair],
    "through a monitor": messages("10:00:00.000 -> >speed:{ms}:{y}", "10:00:00.000 -> >u:{ms}:{u}"),
    "export in ms": [
        "timestamp(ms),speed (rpm),u,",
        *messages('"1700000{ms:06}","{y}",,', '"1700000{late:06}",,"{u}",'),
    ],
    "export in s": ["timestamp(ms);u;speed;", *(f'"{t}";"{u}";"{y}";'.replace(".", ",") for t, u, y in TABLE)],
}


@pytest.mark.parametrize("form", TELEPLOT)
def test_teleplot(form, tmp_path):
    assert_reads(read(tmp_path / "log.txt", TELEPLOT[form]))


def test_teleplot_never_pairs_values_of_different_steps(tmp_path):
    stamped = TELEPLOT["stamped"]
    assert read(tmp_path / "log.txt", stamped[1:]).values.tolist() == TABLE[1:, [2, 1]].tolist()
    log = read(tmp_path / "log.txt", stamped[:21] + stamped[23:])
    assert log.segments == 2 and log.values.tolist() == np.delete(TABLE, [10, 11], 0)[:, [2, 1]].tolist()


@pytest.mark.parametrize(("cut", "rows"), [(0, 120), (2, 119), (5, 119)])
def test_teleplot_keeps_a_last_line_only_if_it_is_whole(cut, rows, tmp_path):
    text = "\n".join(messages(">speed:{ms}:{y}", ">u:{ms}:{u:+.1f}"))
    (tmp_path / "log.txt").write_text(text[: len(text) - cut])
    assert read(tmp_path / "log.txt").values.tolist() == TABLE[:rows, [2, 1]].tolist()


def test_teleplot_without_times_says_when_the_order_is_in_doubt(tmp_path):
    bare = messages(">speed:{y}", ">u:{u}")
    assert_reads(read(tmp_path / "log.txt", bare, dt=0.05))
    assert "taken to start with `u`" in read(tmp_path / "log.txt", bare[1:], dt=0.05).warnings[0]


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_putty(separator, tmp_path):
    rows, numbered = lines(TABLE[:, ::-1], separator), {"states": 1, "inputs": 2, "time": 3}
    coloured = [f"\x1b[0;32m{row}\x1b[0m" for row in rows]
    assert_reads(read(tmp_path / "putty.log", [BANNER, "\x1b[2J" + separator.join(["speed", "u", "t"]), *coloured]))
    assert_reads(read(tmp_path / "putty.log", [BANNER, *rows], **numbered))
    assert_reads(read(tmp_path / "putty.log", [BANNER, rows[0][2:], *rows[1:]], **numbered), TABLE[1:])
    log = read(
        tmp_path / "putty.log", [BANNER, *rows[:50], rows[50][:9] + BANNER, rows[70][2:], *rows[71:]], **numbered
    )
    assert np.bincount(log.segment).tolist() == [0, 50, 49] and "PuTTY session" in log.warnings[0]


def labview(columns="One", rows=120, restart=False, steps=("0.050000", "0.050000")):
    text = ["LabVIEW Measurement\t", "Writer_Version\t2", "Separator\tTab", "Decimal_Separator\t."]
    text += [f"X_Columns\t{columns}", "Date\t2024/03/01", "Time\t09:59:58.5", "***End_of_Header***\t"]
    gap = "\t\t" if columns == "Multi" else "\t"
    for first in range(0, len(TABLE), rows):
        origin = T[first] * restart
        fields = {"Samples": rows, "Date": "2024/03/01", "Time": f"10:00:{T[first]:07.4f}", "X0": T[first] - origin}
        text += ["\t", "Channels\t2\t\t", *(f"{key}\t{value}{gap}{value}\t" for key, value in fields.items())]
        text += [f"Delta_X\t{gap.join(steps)}\t", "***End_of_Header***\t\t\t"]
        text.append("X_Value\tu\tX_Value\tspeed\tComment" if columns == "Multi" else "X_Value\tu\tspeed\tComment")
        for i, (t, u, y) in enumerate(TABLE[first : first + rows]):
            x = "" if columns == "No" else f"{t - origin:.6f}"
            cells = [x, f"{u:.6f}", *[x] * (columns == "Multi"), f"{y:.6f}", *["lid open"] * (i % 3 > 0)]
            text.append("\t".join(cells))
    return text


@pytest.mark.parametrize("columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(("rows", "restart"), [(120, False), (10, False), (10, True), (1, True)])
@pytest.mark.parametrize("swap", ["..", ".,", "\t,"])
def test_labview(columns, rows, restart, swap, tmp_path):
    assert_reads(read(tmp_path / "log.lvm", [line.replace(*swap) for line in labview(columns, rows, restart)]))


def test_labview_channels_must_share_a_rate(tmp_path):
    with pytest.raises(quietloop.InputError, match=r"different rates: `speed` every 0\.1 s, `u` every 0\.05 s"):
        read(tmp_path / "log.lvm", labview("Multi", steps=("0.05", "0.1")))
