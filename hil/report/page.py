"""The page that a run leaves, and its main picture."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from designer.base.rendering import data_uri, figure, image_bytes, render
from designer.trusted.proof.certificate import SCHEME_NAMES
from hil.bench.bench import Bench, SchemeRun
from hil.report import figures, wording


class Report:
    """Shows the outcomes side by side. `comparison` is one that the user did not ask for."""

    def __init__(self, bench: Bench, outcomes: Sequence[SchemeRun], comparison: SchemeRun | None) -> None:
        self._bench, self._comparison = bench, comparison
        outcomes = [*outcomes, comparison] if comparison else outcomes
        self._outcomes = sorted(outcomes, key=lambda outcome: outcome.summary["scheme"])

    def page(self, judged: Sequence[SchemeRun]) -> str:
        """Its verdict is that of the `judged` runs."""
        return render(
            "hil",
            "report.html",
            certificate=self._bench.certificate,
            design=self._bench.certificate.design,
            runs=[outcome.summary for outcome in self._outcomes],
            judged=[outcome.summary for outcome in judged],
            comparison=self._comparison and self._comparison.summary,
            pictures=self._pictures,
            names=SCHEME_NAMES,
            words=wording,
        )

    def picture(self, kind: str) -> bytes:
        with figure(*figures.MAIN_SIZE) as drawing, np.errstate(all="ignore"):
            figures.draw_main(drawing, self._bench.certificate, self._outcomes)
            return image_bytes(drawing, kind)

    @cached_property
    def _pictures(self) -> list[str]:
        pictures = []
        for draw, size in ((figures.draw_main, figures.MAIN_SIZE), (figures.draw_details, figures.DETAIL_SIZE)):
            with figure(*size) as drawing, np.errstate(all="ignore"):
                draw(drawing, self._bench.certificate, self._outcomes)
                pictures.append(data_uri(drawing))
        return pictures
