"""From a labelled field and tables of observations, through the engine, to labelled results.

Every run takes the same steps, whether its settings are a few flags or a file:

1. ``_inputs.read`` turns files into Variables, which are plain arrays. ``_series`` does so for
   each time and member.
2. ``_screening.screen`` gives each row a status, and forms the departures.
3. ``_estimation.estimates`` supplies what the settings leave out, and
   ``_statistics.choose_statistics`` settles the sizes and scales of the errors.
4. ``_covariance.build_covariance`` and
5. ``_reports.row_sets`` pose the engine's problem, which ``_problem.pose`` puts together.
6. ``_analysis.solve`` runs it, and hands each row its verdict. ``_ensemble`` batches members.
7. ``_products`` and ``_summary`` label the results, and ``_joining`` joins those of a series.

``_checking`` replaces steps 4 to 6 with one of ``_methods``, and can start from ``_gridless``.

A setting is one entry in ``_keys``, which makes it a TOML key, a flag and a keyword.
"""

from varqc.workflow._dataset import analyse_dataset, check_dataset
from varqc.workflow._labelled import CheckResult, DatasetResult

__all__ = ["CheckResult", "DatasetResult", "analyse_dataset", "check_dataset"]
