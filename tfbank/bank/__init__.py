"""The bank: fitting one, using it, describing it, and its file."""
