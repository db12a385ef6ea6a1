"""SBML to `.compart` text, through `document`, `components`, `amounts` and `compart_text` in turn."""
