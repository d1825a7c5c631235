"""The missing cells given the observed ones."""
