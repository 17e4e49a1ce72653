"""What a person reads of a fit: the HTML page, and tables of results."""
