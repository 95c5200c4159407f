"""Text, tables and pictures of results."""
