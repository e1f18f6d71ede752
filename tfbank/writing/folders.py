"""Replacing several files of a folder as one whole."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tfbank.errors import TfbankError
from tfbank.writing.files import check_output, draft_name, explained, shown, writable_mode
from tfbank.writing.streams import PathLike, is_standard_output


@contextmanager
def replace_files(folder: PathLike, outdated: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Give an empty draft folder, whose files all move into `folder` if the block succeeds.

    After a failure `folder` is as it was. Other files in it are left alone.

    Args:
        folder: Where the files belong. It is created if need be, and so are subfolders.
        outdated: Paths within it that must go, even if the draft has no file of that name.
    """
    with draft_folder(folder) as draft:
        yield draft
        names = [path.relative_to(draft) for path in sorted(draft.rglob("*")) if path.is_file()]
        move_files(draft, folder, [*names, *outdated])


@contextmanager
def draft_folder(folder: PathLike) -> Iterator[Path]:
    """A hidden folder inside this one, which is removed with whatever is left in it."""
    draft = make_folder(folder).absolute() / draft_name()
    try:
        with explained(folder):
            draft.mkdir()
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def move_files(draft: Path, folder: PathLike, names: Iterable[PathLike]) -> None:
    """Make these files of `folder` what they are in `draft`, present or absent: all, or none."""
    targets = {draft / name: Path(os.path.realpath(Path(folder, name))) for name in names}
    set_aside = []
    with ExitStack() as undo:
        # The old files all leave first, so that not even a power cut mixes them with new ones.
        for new, target in targets.items():
            if target.exists():
                check_output(target)
                set_aside.append(aside := target.with_name(draft_name()))
                with explained(target):
                    writable_mode(target)
                    if new.exists():
                        shutil.copymode(target, new)
                    undo.callback(_put_back, aside, target)
                    target.replace(aside)
        for new, target in targets.items():
            if new.exists():
                make_folder(target.parent)
                with explained(target):
                    undo.callback(target.unlink, missing_ok=True)
                    shutil.move(new, target)  # a link may lead to another disk
        undo.pop_all()
    for aside in set_aside:
        aside.unlink()


def make_folder(folder: PathLike) -> Path:
    """Create a folder and its parents, unless it exists."""
    if is_standard_output(folder):
        raise TfbankError("Several files cannot go to standard output. Give a folder with -o.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TfbankError(
            f"Cannot create the folder {shown(folder)}: {error.strerror}. Choose another."
        ) from None
    return Path(folder)


def _put_back(aside: Path, target: Path) -> None:
    with suppress(FileNotFoundError):
        aside.replace(target)
