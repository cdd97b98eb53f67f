"""What notebooks display: sentences, tables and figures. Nothing here estimates anything."""
