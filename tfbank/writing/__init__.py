"""Writing files so that nothing is lost or mixed, and tables that are safe to open."""

from tfbank.writing.files import (
    atomic_write,
    check_output,
    check_outputs,
    growing_write,
    write_text,
)
from tfbank.writing.folders import draft_folder, make_folder, move_files, replace_files
from tfbank.writing.streams import (
    STANDARD_OUTPUT,
    PathLike,
    is_standard_output,
    reserve_standard_output,
)
from tfbank.writing.tables import is_parquet, write_table

__all__ = [
    "STANDARD_OUTPUT",
    "PathLike",
    "atomic_write",
    "check_output",
    "check_outputs",
    "draft_folder",
    "growing_write",
    "is_parquet",
    "is_standard_output",
    "make_folder",
    "move_files",
    "replace_files",
    "reserve_standard_output",
    "write_table",
    "write_text",
]
