from .driver import Goal as Goal
from .driver import sample_into as sample_into
from .plan import Choices as Choices
from .result import Samples as Samples
from .result import open_samples as open_samples
from .source import Source as Source
from .source import read_source as read_source
from .wording import QUANTITY_NAMES as QUANTITY_NAMES
