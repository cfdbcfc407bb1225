"""Questions that fix inputs at trial values: safe limits, thresholds and maps."""
