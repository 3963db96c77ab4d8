"""What a summary claims, in the words that the console and the pages share."""

from collections.abc import Mapping
from typing import Any

_RATES = {"fdr": "false discovery rate", "joint": "joint error rate"}


def finding_terms(contrast: Mapping[str, Any]) -> str:
    """What is claimed of each finding, and at what error rate."""
    findings, size = contrast["findings"], abs(contrast["effect_threshold"] or 0)
    claims = {
        "both": f"|effect| > {size:g}" if size else "effect of either sign",
        "positive": f"effect > {size:g}",
        "negative": f"effect < {-size or 0:g}",
    }
    claim = "effect in any row" if contrast["multivariate"] else claims[findings["direction"]]
    return f"{claim}, {_RATES[findings['control']]} {findings['error_rate']:g}"


def effect_terms(settings: Mapping[str, Any], has_maps: bool) -> str:
    """The rate of an ANOVA. A region has one test, and so no voxels to share it."""
    return f"{_RATES[settings['control']] if has_maps else 'error rate'} {settings['error_rate']:g}"
