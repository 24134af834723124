"""The same jobs as a competent user would script them without wavehmm."""
