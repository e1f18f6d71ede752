"""The landmarks and indices of a pulse's contour, whatever signal it comes from."""
