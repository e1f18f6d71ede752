"""A study on disk: one HTML report, with its tables, figures and settings as files."""

from tfbank.report.folder import write_report

__all__ = ["write_report"]
