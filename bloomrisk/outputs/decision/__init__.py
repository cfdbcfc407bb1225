"""What a manager reads first, worded once for the terminal and the report."""
