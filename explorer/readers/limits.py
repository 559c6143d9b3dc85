"""The sizes beyond which input is refused at once, rather than exhausting the memory."""

MAX_FILES = 100_000
MAX_FILE_BYTES = 2**30
MAX_XML_BYTES = 2**28  # ObsPy's objects take some 20 times the size of the file
MAX_STREAMED_BYTES = 2**34
MAX_MODEL_BYTES = 2**27
MAX_LINES = 20_000_000
MAX_LINE_CHARACTERS = 20_000
MAX_PICKS = 10_000_000
MAX_STATION_ROWS = 1_000_000
MAX_MODEL_ROWS = 10_000
MAX_VOLUME_NODES = 20_000_000
