"""Names that have moved to `models.load_sharing`."""

from shockbayes.models.load_sharing import freund
from shockbayes.models.load_sharing import sharing_model as freund_model

__all__ = ["freund", "freund_model"]
