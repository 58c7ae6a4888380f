"""The public path of the errors and warnings, from which models and plugins import them."""

from mcuq.base.messages import Notice, StudyError, listing, located, suggest

__all__ = ["Notice", "StudyError", "listing", "located", "suggest"]
