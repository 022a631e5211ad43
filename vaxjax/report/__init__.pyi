from ._result import Result as Result
from ._result import load_result as load_result
from ._result import save_result as save_result
