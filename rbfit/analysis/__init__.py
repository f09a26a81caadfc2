"""Questions asked of a record, a model or a result."""
