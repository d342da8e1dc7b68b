"""How well withheld radiosondes fit the analysis of height, temperature and wind on Hurricane Bob.

Each fifth of the stations is passive in turn. The errors are mean absolute departures over all the
withheld data, gross errors included. It reads the folder that VARQC_DATA names.
"""

import os
from pathlib import Path

import pandas as pd

from cases.bob_sondes import FOLDS, errors, withholding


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
