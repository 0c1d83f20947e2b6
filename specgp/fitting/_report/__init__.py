"""From draws to a result: tables, warnings, figures, and the stored folder."""
