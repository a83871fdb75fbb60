"""What the port of --http serves: the calls in JSON, their description, and the page."""
