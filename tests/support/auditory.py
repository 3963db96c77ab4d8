"""Where the effect lies in SPM's auditory run."""

AUDITORY_PEAKS = [(57, -22, 11), (-66, -28, 14)]
"""In the right and left auditory cortex, in mm."""
