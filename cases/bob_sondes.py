"""Hurricane Bob's radiosondes, analysed with a fifth of the stations withheld."""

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
