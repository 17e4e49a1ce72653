"""Checks of each station's record against its neighbours', which need no fit and no PyMC."""
