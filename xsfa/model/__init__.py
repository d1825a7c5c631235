"""The labelled layer, where dims become axes. Its public names are exported by `xsfa`."""
