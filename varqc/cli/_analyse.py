"""Blend a NetCDF background with CSV observations, rejecting the bad ones."""

import argparse
from pathlib import Path
from typing import Any

from varqc._extras import require_files
from varqc.cli._options import add_inputs, add_settings, as_settings
from varqc.cli._runtime import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_inputs(parser)
    add_settings(parser)


def run(background: Path, observations: list[Path], out: Path, **options: Any) -> None:
    require_files()
    from varqc.io._outputs import OUTPUTS, require_writable
    from varqc.workflow import _run

    settings = as_settings(**options)
    require_writable(out, [background, *observations])
    with progress_bar() as progress:
        result = _run.run(background, observations, settings, progress)
    result.write(out)
    print(describe(result.summary))
    print(f"Wrote {', '.join(OUTPUTS)} to {out}")


def describe(summary: dict[str, Any]) -> str:
    counts = summary["counts"]
    tally = ", ".join(f"{n:,} {status}" for status, n in counts.items() if n)
    lines = [f"{sum(counts.values()):,} rows: {tally or 'none'}"]
    for name, departures in summary["departures"].items():
        for status, which in (("used", "for those used"), ("passive", "for the passive")):
            if departures[status]["count"]:
                before, after = (departures[status][k]["rms"] for k in ("background", "analysis"))
                units = f" {departures['units']}" if departures["units"] else ""
                lines.append(f"{name}: rms O-B {before:.3g}{units}, O-A {after:.3g}{units} {which}")
    for stage in summary["solver"]["stages"]:
        lines.append("{name} stage: {status} after {iterations} iterations".format(**stage))
    return "\n".join(lines)
