"""A checked model to SBML, through `flatten` and then `xml_text`."""
