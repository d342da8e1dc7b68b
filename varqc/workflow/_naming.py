"""What a run calls its files, and each of its cases."""

from typing import Any

ANALYSIS, FEEDBACK, SUMMARY, REPORT = "analysis.nc", "feedback.csv", "summary.json", "report.html"
HISTORY = "station_history.csv"
OUTPUTS = {"analyse": (ANALYSIS, FEEDBACK, SUMMARY, REPORT), "check": (FEEDBACK, SUMMARY, REPORT)}


def described(labels: dict[str, Any]) -> str:
    """A time and a member in words, from their entry in a summary."""
    words = {"analysis_time": "{}", "member": "member {}"}
    return ", ".join(words[key].format(labels[key]) for key in words if key in labels)
