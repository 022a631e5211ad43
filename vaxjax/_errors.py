"""What vaxjax raises and warns, and the wording that these share."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A setting, file or model is wrong. The message names it and says how to put it right."""


class SolveError(RuntimeError):
    """No solver reached the accuracy that was asked for."""


class VaxjaxWarning(UserWarning):
    """A result stands, with a caveat that its reader must know."""


def warn(message: str) -> None:
    """Warn at the line that called the public function calling this one."""
    warnings.warn(message, VaxjaxWarning, stacklevel=3)


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest one."""
    options = [str(option) for option in known]
    by_lower_case = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean `{by_lower_case[nearest[0]]}`?" if nearest else ""
    listing = f" Choose from: {', '.join(options)}." if options else " There are none."
    return InputError(f"Unknown {kind} `{name}`{' ' + where if where else ''}.{hint}{listing}")
