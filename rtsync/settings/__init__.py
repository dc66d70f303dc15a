"""What is asked for: the settings, their spellings, and config files."""

from rtsync.settings.fields import Settings, given_or_default

__all__ = ["Settings", "given_or_default"]
