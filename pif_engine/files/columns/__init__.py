"""Works out which column holds which field of a fix, and converts the columns of times and positions."""
