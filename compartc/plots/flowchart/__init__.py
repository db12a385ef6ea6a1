"""The flow diagram: a model becomes a chart, which is written as text, or laid out and drawn."""
