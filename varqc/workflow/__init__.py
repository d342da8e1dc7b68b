"""From a labelled field and tables of observations, through the engine, to labelled results.

Every run takes the same steps, whether its settings are a few flags or a file:

1. ``_inputs.read`` turns files into Variables, which are plain arrays.
2. ``_screening.screen`` gives each row a status, and forms the departures.
3. ``_statistics.choose_statistics`` settles the sizes and scales of the errors.
4. ``_covariance.build_covariance`` and
5. ``_reports.row_sets`` pose the engine's problem.
6. ``_analysis.solve`` runs it, and hands each row its verdict.
7. ``_products`` and ``_summary`` label the results.

A setting is one entry in ``_keys``, which makes it a TOML key, a flag and a keyword.
"""

from varqc.workflow._dataset import analyse_dataset
from varqc.workflow._labelled import DatasetResult

__all__ = ["DatasetResult", "analyse_dataset"]
