"""Methods of inference, one folder each, and what they share."""
