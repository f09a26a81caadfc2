"""Formats that hold named arrays with their metadata, in a file or in memory."""
