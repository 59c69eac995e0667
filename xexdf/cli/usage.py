"""Options that were given and had no effect."""

from collections.abc import Iterator, Mapping
from typing import Any

import click
from click.core import ParameterSource

from xexdf.errors import warn


class Options(Mapping[str, Any]):
    """A command's options, which note when they are read.

    A command reads an option only where it takes effect, so one that was given and never read had none.
    """

    def __init__(self, context: click.Context, values: dict[str, Any]) -> None:
        self._context, self._values = context, values
        self._unread = set(values) - {"quiet"}  # which every message heeds

    def __getitem__(self, name: str) -> Any:
        self._unread.discard(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def discard(self, *names: str) -> None:
        """Take back the reading of options whose effect was then left out."""
        self._unread.update(names)

    def warn_of_unused(self) -> None:
        """Name each unused option, once. This follows every command, which may also call it before its slow part."""
        for option in self._context.command.params:
            name = option.name or ""
            if name in self._unread and self._context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
                flags = option.secondary_opts if self._values[name] is False else option.opts
                needs = f": it needs {needs}" if (needs := getattr(option, "needs", "")) else ""
                warn(f"{max(flags, key=len)} has no effect here{needs}. Leave it out.")
        self._unread.clear()
