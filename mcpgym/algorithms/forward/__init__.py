"""Forward selection: links and clusters chosen for their gain in sum rate."""
