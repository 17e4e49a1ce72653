"""All that is known of a model: its parts, the presets, its graph, and what a fit saves."""
