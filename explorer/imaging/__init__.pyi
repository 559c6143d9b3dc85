from .driver import invert_into as invert_into
from .result import Tomogram as Tomogram
from .result import open_tomogram as open_tomogram
from .verdict import MANY_RAYS as MANY_RAYS
