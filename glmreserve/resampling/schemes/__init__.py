"""The ways of drawing pseudo data. Each fills a batch, given the sources of a run."""
