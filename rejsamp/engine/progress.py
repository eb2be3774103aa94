"""Progress bars, for set-up and for draws."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from ..arguments import import_extra


def progress_bar(**options: Any) -> Any:
    return import_extra("tqdm.auto", "progress", "progress=True").tqdm(**options)


@attrs.define
class _Steps:
    """An envelope may keep this, so it lets go of its bar, which cannot be pickled."""

    bar: Any = None

    def __call__(self, step: str) -> None:
        if self.bar is not None:
            self.bar.set_postfix_str(step, refresh=False)
            self.bar.update()


@contextlib.contextmanager
def setup_progress(shown: bool) -> Iterator[Callable[[str], None]]:
    """A function to call with the name of the present step, each time that some of it is done."""
    if not shown:
        yield _Steps()
        return
    # No one knows how many rounds set-up will take, so the bar counts and has no end.
    with progress_bar(desc="set-up", unit=" rounds", miniters=1) as bar:
        steps = _Steps(bar)
        try:
            yield steps
        finally:
            steps.bar = None
