"""From daily series to one extreme a year."""
