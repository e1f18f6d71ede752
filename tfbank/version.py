"""The release number, read by the build and recorded in every bank and study."""

__version__ = "0.3.0"
