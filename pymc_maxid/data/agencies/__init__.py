"""What each agency's format says about its values: flags, units, codes and years."""
