from ._doses import read_doses as read_doses
from ._load import AGE_PRIORITY_REGIONS as AGE_PRIORITY_REGIONS
from ._load import TWO_STRAIN_REGIONS as TWO_STRAIN_REGIONS
from ._load import load_region as load_region
from ._observations import Observations as Observations
from ._observations import read_observations as read_observations
from ._options import ReadOptions as ReadOptions
from ._write import write_region as write_region
