"""WriteReport."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec

from ..io._atomic import write_bytes
from ..io._stored_fit import load_fit
from ._base import Interface, logger
from ._ppm import FitContrastInputs


class _Outputs(TraitedSpec):
    report_file = File(exists=True, desc="one self-contained HTML page")


class WriteReport(Interface):
    """Show each contrast's PPM, effect and clusters, then the design and the convergence."""

    input_spec = FitContrastInputs
    output_spec = _Outputs

    def _execute(self, folder: Path, inputs: dict[str, Any]) -> dict[str, Any]:
        from ..inference._results import evaluate_contrasts
        from ..report._fit import render_report

        logger.info("Drawing the report")
        stored = load_fit(Path(inputs["fit_file"]))
        results = evaluate_contrasts(
            stored, inputs["contrasts"], inputs["effect_threshold"], inputs["probability"]
        )
        write_bytes(folder / "report.html", render_report(stored, results).encode(errors="replace"))
        return {"report_file": folder / "report.html"}
