"""Record tables and system files, checked once at the edge."""

from shockbayes.inputs.autopsy import read_autopsy
from shockbayes.inputs.events import read_events
from shockbayes.inputs.lifetimes import read_lifetimes
from shockbayes.inputs.open_psa import read_open_psa
from shockbayes.inputs.system_file import read_system

__all__ = ["read_autopsy", "read_events", "read_lifetimes", "read_open_psa", "read_system"]
