"""What a user sees while a command or `fit` runs."""

from ._claims import effect_terms, finding_terms
from ._progress import PUBLISH, STARTED, WORKING, Progress
from ._streams import error_stream, one_line, safe_streams
