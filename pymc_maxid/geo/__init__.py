"""Places, distances, grids, rasters and outlines."""
