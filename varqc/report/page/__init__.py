"""report.html. Python works out what it says, and the scripts in ``assets`` draw that."""

from varqc.report.page._html import html

__all__ = ["html"]
