"""What a run can record beside its row of averages. Each file here is one recorder; see base.py."""

from functools import cache

from hpcring.discovery import import_all
from hpcring.observe.recorders.base import Recorder


@cache
def known() -> dict[str, type[Recorder]]:
    """Every recorder, by its key."""
    import_all(__name__)
    return {kind.key: kind for kind in sorted(Recorder.__subclasses__(), key=lambda kind: kind.key)}
