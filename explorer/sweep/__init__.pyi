from .certify import N_BEST as N_BEST
from .certify import N_SAMPLE as N_SAMPLE
from .certify import most_rivals as most_rivals
from .driver import sweep_into as sweep_into
from .memory import local_workers_that_fit as local_workers_that_fit
