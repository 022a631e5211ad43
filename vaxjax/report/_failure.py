"""The report of a command that gave no numbers."""

from ._result import Result
from ._story import Story


def tell(result: Result) -> Story:
    return Story(f"There is no result: `{result.summary['command']}` could not solve the model.")
