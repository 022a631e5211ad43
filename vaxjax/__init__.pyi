from ._errors import InputError as InputError
from ._errors import SolveError as SolveError
from ._errors import VaxjaxWarning as VaxjaxWarning
from ._region import Region as Region

__version__: str
