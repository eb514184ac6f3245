"""Reading the parts of an earth model that vary across the map: velocity grids, horizons and the ground."""
