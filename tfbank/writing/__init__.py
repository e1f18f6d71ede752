"""Writing files so that nothing is lost or mixed, and tables that are safe to open."""

from tfbank.writing.atomic import (
    STANDARD_OUTPUT,
    PathLike,
    atomic_write,
    check_output,
    check_outputs,
    draft_folder,
    growing_write,
    is_standard_output,
    make_folder,
    move_files,
    replace_files,
    reserve_standard_output,
    write_text,
)
from tfbank.writing.tables import is_parquet, write_frame, write_table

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
    "write_frame",
    "write_table",
    "write_text",
]
