"""The positions in a beat."""

from tfbank.models.knots import POSITIONS as POSITIONS
