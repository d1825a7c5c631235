"""From a checked problem to the record of its fit."""
