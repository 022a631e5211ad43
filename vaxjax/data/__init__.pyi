from .regions.load import AGE_PRIORITY_REGIONS as AGE_PRIORITY_REGIONS
from .regions.load import TWO_STRAIN_REGIONS as TWO_STRAIN_REGIONS
from .regions.load import load_region as load_region
from .regions.write import write_region as write_region
from .series.doses import read_doses as read_doses
from .series.observations import Observations as Observations
from .series.observations import read_observations as read_observations
from .tables.options import ReadOptions as ReadOptions
