"""From data to parameters: by the ascent, the sampler or the search."""
