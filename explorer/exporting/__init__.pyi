from .models import export as export
from .output import Export as Export
