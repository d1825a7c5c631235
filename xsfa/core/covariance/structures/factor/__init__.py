"""Common factors plus a diagonal."""
