"""Results on disk, as HTML pages that open offline, with their tables and figures."""
