"""Numbers, tables and files for people. Nothing here knows a model or a result."""
