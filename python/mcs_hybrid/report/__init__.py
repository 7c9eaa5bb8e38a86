"""Results as text, HTML reports, figures and maps."""
