"""The page that a run leaves."""

from typing import Any

from designer.arrays import Matrix
from designer.certificate import SCHEME_NAMES, Certificate
from designer.pages import data_uri, figure, render


def report_page(certificate: Certificate, summary: dict[str, Any], trace: dict[str, Matrix]) -> str:
    time = trace["step"] * certificate.design.dt
    with figure(9.5, 7) as drawing:
        states, inputs, eta, events = drawing.subplots(4, 1, sharex=True, height_ratios=[3, 2, 2, 0.7])
        for axes, letter, title in ((states, "x", "state"), (inputs, "u", "input")):
            for name in (name for name in trace if name[0] == letter):
                axes.plot(time, trace[name], label=name, drawstyle="steps-post" if letter == "u" else "default")
            axes.set_ylabel(title)
            axes.legend(ncols=6)
        eta.plot(time, trace["eta"], drawstyle="steps-post")
        eta.set_ylabel("η")
        events.eventplot(time[trace["transmitted"] > 0])
        events.set(xlabel="time (s)", ylabel="sent", yticks=[])
        picture = data_uri(drawing)
    scheme = SCHEME_NAMES[summary["scheme"]]
    return render("hil", "report.html", certificate=certificate, summary=summary, picture=picture, scheme=scheme)
