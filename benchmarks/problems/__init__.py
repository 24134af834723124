"""Problems with known solutions, in NumPy alone, so that wavehmm and its peers share them."""
