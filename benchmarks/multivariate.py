"""How well withheld radiosondes fit the analysis of height, temperature and wind on Hurricane Bob.

Each fifth of the stations is passive in turn. The errors are mean absolute departures over all the
withheld data, gross errors included. It reads the folder that VARQC_DATA names.
"""

import os
import tomllib
from pathlib import Path

import pandas as pd

import varqc

FOLDS = 5
CONFIG = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def withholding(folder: Path, fold: int, **settings: object) -> pd.DataFrame:
    """The feedback of a run in which one fold of the stations is passive."""
    sondes = pd.read_csv(folder / "sondes_mandatory.csv")
    sondes = sondes[pd.to_datetime(sondes.time) == CONFIG["time"]]
    sondes["fold"] = sondes.groupby(["lat", "lon"]).ngroup() % FOLDS
    config = CONFIG | {"types": {"withheld": {"where": {"fold": fold}, "passive": True}}}
    background = folder / "forecast_1991081900.nc"
    return varqc.analyse_dataset(background, sondes, config=config, **settings).feedback


def errors(feedback: pd.DataFrame) -> pd.DataFrame:
    withheld = feedback[feedback.status == "passive"]
    departures = withheld[["background", "analysis"]].sub(withheld.observed, axis=0)
    return departures.abs().groupby(withheld.variable).mean()


def main() -> None:
    folder, table = Path(os.environ["VARQC_DATA"], "bob1991"), {}
    for balance in ("none", "geostrophic", "hydrostatic"):
        folds = [withholding(folder, fold, balance=balance) for fold in range(FOLDS)]
        scores = errors(pd.concat(folds, ignore_index=True))
        table |= {"background": scores.background, f"balance {balance}": scores.analysis}
    print(f"| | {' | '.join(table['background'].index)} |\n|{' --- |' * 5}")
    for name, row in table.items():
        print(f"| {name} | {' | '.join(f'{error:.2f}' for error in row)} |")


if __name__ == "__main__":
    main()
